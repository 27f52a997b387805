import { createDrainHandler, defineJob } from "millrace";
import { expect, test } from "vitest";
import { runtimeOf } from "../../src/mill.ts";
import { range, world } from "../support/world.ts";

const job = defineJob({ name: "job", keepFor: "1h", run() {} });
const names = range(12).map((n) => `q${n}`);
const queuesWith = (options) => Object.fromEntries(names.map((name) => [name, options]));

function counting(w, options) {
  const calls = [];
  const record = (operation, request, proceed) => {
    calls.push({ operation, queue: request?.queue });
    return proceed();
  };
  const mill = w.intercepted(record, { jobs: [job], ...options });
  const { usesShards } = runtimeOf(mill).client.store;
  const queuesOf = (name) =>
    calls.filter(({ operation }) => operation === name).map(({ queue }) => queue);
  return { mill, calls, queuesOf, usesShards };
}

test("a sweep spends no call on an idle queue, and still records it and wakes its consumer", async () => {
  const w = world();
  const woken = [];
  const { mill, queuesOf, usesShards } = counting(w, { wake: (...call) => woken.push(call) });
  await mill.enqueueMany(job, names, (queue) => ({ queue, keepFor: queue === "q3" ? "1h" : 0 }));
  for (const queue of names) await mill.drain(queue);
  await mill.enqueue(job, 0, { queue: "q1", delay: "3h" });
  await mill.enqueue(job, 0, { queue: "q2", delay: "1h" });
  await w.clock.advance("2h");
  woken.length = 0;
  expect(await mill.sweep()).toEqual({ recovered: 0, deleted: 1, more: false });
  expect(queuesOf("sweep")).toEqual(usesShards ? names.toSorted() : ["q2", "q3"]);
  expect(woken).toEqual([
    ["q1", 3_600_000],
    ["q2", 0],
  ]);
  const { queues } = await mill.activity();
  expect(queues.map(({ lastSweepAt }) => Number(lastSweepAt))).toEqual(
    names.map(() => w.clock.now()),
  );
});

test("the limits of idle queues are stored, changed, kept and dropped by sweeps", async () => {
  const w = world();
  const stored = async () => [
    ...new Set((await w.mill().stats()).map(({ limits }) => limits.limit)),
  ];
  const rate = { limit: 5, per: "1s" };
  await w.mill({ jobs: [job], queues: queuesWith({ limit: 2, rate }) }).sweep();
  const { mill, calls, queuesOf, usesShards } = counting(w, {
    queues: queuesWith({ limit: 3, rate }),
  });
  await mill.sweep();
  expect(await stored()).toEqual([3]);
  calls.length = 0;
  await mill.sweep();
  expect(queuesOf("sweep")).toHaveLength(usesShards ? names.length : 0);
  const silent = w.mill({ jobs: [job], queues: queuesWith({}) });
  for (const [sweeper, expected] of [
    [mill, 3],
    [silent, 3],
    [silent, undefined],
  ]) {
    await w.clock.advance("40m");
    await sweeper.sweep();
    expect(await stored()).toEqual([expected]);
  }
});

test("a drain handler claims only from the queues that have work, and reports on all", async () => {
  const w = world();
  const { mill, queuesOf, usesShards } = counting(w, { queues: queuesWith({}) });
  await mill.enqueue(job, 0, { queue: "q1" });
  await mill.enqueue(job, 0, { queue: "q2", delay: "1h" });
  const token = "0123456789abcdef0123456789abcdef";
  const request = new Request("http://localhost/", {
    headers: { Authorization: `Bearer ${token}` },
  });
  const { queues } = await (await createDrainHandler({ mill, token })(request)).json();
  expect(queues).toMatchObject({
    q0: { succeeded: 0, nextDueIn: null },
    q1: { succeeded: 1 },
    q2: { succeeded: 0, nextDueIn: 3_600_000 },
  });
  expect(queuesOf("claim").includes("q0")).toBe(usesShards === true);
});

const weekly = (count, queueOf) =>
  range(count).map((n) => ({ name: `s${n}`, job, every: "1w", queue: queueOf(n) }));
const placesOf = async (reader) =>
  (await reader.schedules.list({ limit: 200 })).schedules.map(
    ({ name, queue, paused }) => `${name} ${queue}${paused ? " paused" : ""}`,
  );

test("declaring, moving and withdrawing schedules takes calls by the queue, not by the schedule", async () => {
  const w = world();
  await w.mill().enqueueMany(job, names, (queue) => ({ queue, delay: "1d" }));
  for (const schedules of [weekly(60, () => "q0"), weekly(60, () => "q1"), []]) {
    const { mill, queuesOf } = counting(w, { schedules, queues: queuesWith({}) });
    await mill.sweep();
    expect(queuesOf("changeSchedules").length).toBeLessThanOrEqual(3);
    expect(queuesOf("schedules").length).toBeLessThanOrEqual(3 * names.length);
    expect(await placesOf(w.mill())).toEqual(
      schedules.map(({ name, queue }) => `${name} ${queue}`).sort(),
    );
  }
});

test("with too few calls for all its schedules, each sweep keeps to them, and the next go on", async () => {
  const w = world();
  await w.mill().enqueueMany(job, names, (queue) => ({ queue, delay: "1d" }));
  await w.mill({ jobs: [job] }).schedules.upsert({ name: "s0", job, every: "1d", queue: "q11" });
  await w.mill().schedules.pause("s0");
  const schedules = weekly(20, (n) => `q${n % 10}`);
  const wanted = schedules
    .map(({ name, queue }, n) => `${name} ${queue}${n ? "" : " paused"}`)
    .sort();
  const { mill, calls } = counting(w, { schedules });
  const reader = w.mill();
  let found = [];
  for (let sweeps = 0; sweeps < 200 && String(found) !== String(wanted); sweeps++) {
    calls.length = 0;
    await mill.sweep({ maxStoreCalls: 16 });
    expect(calls.length).toBeLessThanOrEqual(20);
    found = await placesOf(reader);
  }
  expect(found).toEqual(wanted);
});

test("under a call budget that cannot reach every queue, a busy one still gets many slices", async () => {
  const w = world();
  const mill = w.mill({ jobs: [job] });
  await mill.enqueueMany(job, range(120), (n) => ({ queue: names[n % names.length] }));
  await mill.runUntilIdle();
  await w.clock.advance("1h");
  const { mill: sweeper, queuesOf } = counting(w);
  expect(await sweeper.sweep({ maxStoreCalls: 8, sliceSize: 2 })).toMatchObject({ more: true });
  expect(new Set(queuesOf("sweep")).size).toBeLessThan(queuesOf("sweep").length);
});

test("more schedules than a page holds are changed in one call, and then found to be in step", async () => {
  const w = world();
  for (const input of ["old", "new"]) {
    const schedules = weekly(250, () => "default").map((each) => ({ ...each, input }));
    const { mill, queuesOf } = counting(w, { schedules });
    await mill.sweep();
    await mill.sweep();
    expect(queuesOf("changeSchedules")).toHaveLength(1);
    expect(await w.mill().schedules.get("s99")).toMatchObject({ input });
  }
});
