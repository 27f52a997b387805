import { defineJob, MillraceError } from "millrace";
import { expect, test } from "vitest";
import { runtimeOf } from "../../src/mill.ts";
import { range, world } from "../support/world.ts";

const JOBS = 12_000;

function setUp(intercept = (_operation, _request, proceed) => proceed(), options = {}) {
  const ran = [];
  const job = defineJob({ name: "job", run: (n) => void ran.push(n) });
  const { intercepted, ...rest } = world();
  return { ...rest, ran, job, mill: intercepted(intercept, { jobs: [job], ...options }) };
}

test("a backlog starts in order, in under one store call for each 500 jobs", async () => {
  let [underWay, most] = [0, 0];
  const { mill, job, ran } = setUp((_operation, _request, proceed) => {
    most = Math.max(most, ++underWay);
    return proceed().finally(() => underWay--);
  });
  await mill.enqueueMany(job, range(JOBS));
  const report = await mill.drain();
  expect(report).toMatchObject({ succeeded: JOBS, handedBack: 0, lost: 0, nextDueAt: null });
  expect(report.storeCalls).toBeLessThan(JOBS / 500);
  expect(ran).toEqual(range(JOBS));
  expect(most).toBe(runtimeOf(mill).client.store.overlapsClaims ? 2 : 1);
});

test("maxJobs is kept to exactly under a backlog", async () => {
  const { mill, job } = setUp();
  await mill.enqueueMany(job, range(JOBS));
  expect(await mill.drain("default", { maxJobs: 7777 })).toMatchObject({
    succeeded: 7777,
    nextDueIn: 0,
  });
  expect(await mill.stats("default")).toMatchObject({ running: 0, ready: JOBS - 7777 });
});

test.each([
  ["lose their request", [5], false],
  ["lose their reply", [5], true],
  ["lose their reply", [5, 6], true],
  ["lose their reply", [6, 7, 8], true],
])(
  "large claims that %s (numbers %j) cost no job and run none twice",
  async (_, spoilt, isStored) => {
    let claims = 0;
    const { mill, job, ran, clock } = setUp(
      async (operation, _request, proceed) => {
        if (operation !== "claim" || !spoilt.includes(++claims)) return proceed();
        if (isStored) await proceed();
        throw new MillraceError("store_unavailable", "Cut off.");
      },
      { queues: { default: { lease: "1h" } } },
    );
    await mill.enqueueMany(job, range(JOBS));
    const [report] = await Promise.all([mill.drain(), clock.advance("10s")]);
    expect(report).toMatchObject({ succeeded: JOBS, lost: 0, nextDueAt: null });
    expect(ran.sort((a, b) => a - b)).toEqual(range(JOBS));
    expect(claims).toBeGreaterThan(spoilt.at(-1));
  },
);

test("an urgent job waits under a second behind jobs that were claimed ahead", async () => {
  const { mill: open, clock, sleep } = world();
  const job = defineJob({ name: "job", run: () => sleep(20) });
  const urgent = defineJob({ name: "urgent", run: () => clock.now() });
  const mill = open({ jobs: [job, urgent], queues: { default: { concurrency: 5 } } });
  await mill.enqueueMany(job, range(1000));
  const drained = mill.drain("default", { budget: "2s" });
  await clock.advance("1s");
  expect((await mill.stats("default")).running).toBeGreaterThan(40);
  const { id } = await open().enqueue(urgent, undefined, { priority: -1 });
  const enqueuedAt = clock.now();
  await Promise.all([drained, clock.advance(1100)]);
  expect((await mill.result(id)) - enqueuedAt).toBeLessThan(1000);
});

test("a quick job's outcome is stored while a slow one of its claim still runs", async () => {
  const { mill: open, clock, sleep } = world();
  const job = defineJob({ name: "job", run: (ms) => sleep(ms) });
  const mill = open({ jobs: [job] });
  const [slow, quick] = await mill.enqueueMany(job, [5000, 1]);
  const drained = mill.drain();
  await clock.advance(101);
  expect([(await mill.get(slow.id)).state, (await mill.get(quick.id)).state]).toEqual([
    "running",
    "succeeded",
  ]);
  await Promise.all([drained, clock.advance("5s")]);
});

test("large inputs are claimed ahead only up to a few megabytes", { tags: "slow" }, async () => {
  const { mill: open, clock, sleep } = world();
  const job = defineJob({ name: "job", run: () => sleep(1) });
  const mill = open({ jobs: [job], queues: { default: { concurrency: 2 } } });
  await mill.enqueueMany(job, Array(50).fill("x".repeat(500_000)));
  const drained = mill.drain();
  const held = [];
  for (const _ of range(25)) {
    await clock.advance(1);
    held.push((await mill.stats("default")).running);
  }
  expect((await drained).succeeded).toBe(50);
  expect([Math.max(...held) > 2, Math.max(...held) <= 24], String(held)).toEqual([true, true]);
});

test.each([
  ["plain jobs", {}, {}],
  ["keyed jobs", { key: "a" }, { default: { perKey: 5 } }],
])("of more %s than one claim readies, the urgent one starts first", async (_, options, queues) => {
  const { mill, job, ran, clock } = setUp(undefined, { queues });
  await mill.enqueueMany(job, range(10_050), { ...options, delay: "1h", priority: 1 });
  await mill.enqueue(job, "urgent", { ...options, delay: "61m" });
  await clock.advance("2h");
  await mill.drain("default", { maxJobs: 3 });
  expect(ran).toEqual(["urgent", 0, 1]);
});
