import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { runtimeOf } from "../../src/mill.ts";
import { never, range, world } from "../support/world.ts";

const LEASE = 30_000;

/** A job's input says how long it takes, and whether its process then dies. */
function crashWorld(options = {}) {
  const w = world();
  const [admin, starts] = [w.mill(), []];
  let crashes = 0;

  /** A "process", whose store calls all fail once it has crashed. `hide` makes its store an older one. */
  function boot(hide = (reply) => reply) {
    const process = { isDead: false, calls: 0, running: 0, mill: undefined };
    const job = defineJob({
      name: "job",
      timeout: "1d",
      retry: { attempts: 1 },
      async run({ ms = 0, isBomb = false }, ctx) {
        if (process.isDead) return never();
        starts.push({ id: ctx.id, at: w.clock.now(), beside: process.running++ });
        if (ms > 0) await w.sleep(ms);
        if (isBomb && !process.isDead) crashes++;
        process.isDead ||= isBomb;
        process.running--;
        return process.isDead ? never() : undefined;
      },
    });
    const intercept = (_op, _request, go) =>
      process.isDead ? Promise.reject(new Error("dead")) : ++process.calls && go().then(hide);
    process.mill = w.intercepted(intercept, { jobs: [job], ...options });
    return process;
  }

  /** Runs a process for `ms`, and then lets its leases run out. Returns whether nothing is left. */
  async function live(queues, ms = 2000, during = (_process) => w.clock.advance(ms)) {
    const [process, stop] = [boot(), new AbortController()];
    const drains = queues.map((queue) => process.mill.drain(queue, { signal: stop.signal }));
    const reports = Promise.allSettled(drains);
    await during(process);
    stop.abort();
    await w.clock.advance(LEASE + 10_000);
    return (await reports).every((each) => each.value?.nextDueAt === null);
  }

  async function liveUntilQuiet(queues, ms = 2000) {
    for (const _ of range(30)) if (await live(queues, ms)) return crashes;
    throw new Error("The queues never went quiet.");
  }

  async function addSuspect(input, queue = "default") {
    const job = await admin.enqueue("job", input, { queue });
    for (const _ of range(2)) await w.abandon({ queue, leaseFor: 0 });
    return job;
  }

  const startOf = ({ id }) => starts.findLast((each) => each.id === id);
  return { ...w, admin, boot, live, liveUntilQuiet, addSuspect, startOf };
}

const times = (count, input) => Array(count).fill(input);
const BOMB = { ms: 10, isBomb: true };

test("a job that kills its consumer goes dead, and its batch mates succeed", async () => {
  const { admin, liveUntilQuiet } = crashWorld();
  const plain = (count) => times(count, { ms: 50 });
  const all = await admin.enqueueMany("job", [...plain(4), BOMB, ...plain(30), BOMB, ...plain(4)]);
  const crashes = await liveUntilQuiet(["default"]);
  expect(await admin.stats("default")).toMatchObject({ dead: 2, succeeded: 38 });
  expect(await admin.get(all[4].id)).toMatchObject({
    state: "dead",
    lostLeases: 4,
    error: { code: "crashed" },
  });
  expect(await admin.get(all[0].id)).toMatchObject({
    state: "succeeded",
    attempt: 1,
    lostLeases: 2,
  });
  expect(crashes).toBeLessThanOrEqual(9);
});

test("a culprit deep in a backlog of quick jobs is found too", async () => {
  const { admin, liveUntilQuiet } = crashWorld();
  await admin.enqueueMany("job", [...times(300, {}), { isBomb: true }, ...times(300, {})]);
  expect(await liveUntilQuiet(["default"])).toBeLessThanOrEqual(6);
  expect(await admin.stats("default")).toMatchObject({ dead: 1, succeeded: 600 });
});

test("after one crash, a backlog takes few more calls than it would have", async () => {
  const { admin, abandon, boot } = crashWorld();
  await admin.enqueueMany("job", times(2000, {}));
  expect(await abandon({ limit: 2000, leaseFor: 0 })).toHaveLength(2000);
  const process = boot();
  expect(await process.mill.drain()).toMatchObject({ succeeded: 2000 });
  expect(process.calls).toBeLessThan(25);
});

test.each([
  ["as soon as it starts", { isBomb: true }],
  ["a little later", { ms: 100, isBomb: true }],
])("a job survives any number of new jobs on another queue that crash %s", async (_, bomb) => {
  const { admin, live } = crashWorld();
  const { id } = await admin.enqueue("job", { ms: 200_000 }, { queue: "emails" });
  for (const round of range(6)) {
    const culprit = await admin.enqueue("job", bomb, { queue: "images" });
    await live(round % 2 ? ["emails", "images"] : ["images", "emails"], 70_000);
    await admin.cancel(culprit.id);
  }
  expect((await admin.get(id)).state).not.toBe("dead");
  await live(["emails"], 201_000);
  expect(await admin.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
});

test("a job that was claimed and never started is no suspect", async () => {
  const { admin, intercepted, clock, mill } = crashWorld();
  const jobs = [defineJob({ name: "job", run() {} })];
  const { id } = await admin.enqueue("job");
  for (const _ of range(5)) {
    let isDead = false;
    const dying = intercepted(
      async (_op, _request, go) => {
        if (!isDead) await go();
        isDead = true;
        throw new Error("dead");
      },
      { jobs },
    );
    await Promise.allSettled([dying.drain(), clock.advance(2 * LEASE)]);
  }
  await mill({ jobs }).drain();
  expect(await admin.get(id)).toMatchObject({ state: "succeeded", lostLeases: 5 });
});

test.each(["default", "other"])(
  "a long suspect keeps a job on the %s queue waiting for a second",
  async (queue) => {
    const { addSuspect, boot, clock, startOf } = crashWorld();
    const suspect = await addSuspect({ ms: 600_000 });
    const { mill } = boot();
    const drains = [mill.drain()];
    await clock.advance(200);
    const urgent = await mill.enqueue("job", {}, { queue });
    if (queue === "other") drains.push(mill.drain(queue));
    await clock.advance("11m");
    await Promise.all(drains);
    expect(startOf(urgent).at - startOf(suspect).at).toBe(1000);
    expect(await mill.get(suspect.id)).toMatchObject({ state: "succeeded", lostLeases: 2 });
  },
);

test("so do many short suspects, in all", async () => {
  const { admin, abandon, boot, clock, startOf } = crashWorld({
    queues: { default: { concurrency: 100 } },
  });
  await admin.enqueueMany("job", times(50, { ms: 400 }));
  for (const _ of range(2)) await abandon({ leaseFor: 0 });
  const [last, begun] = [await admin.enqueue("job", {}), clock.now()];
  await Promise.all([boot().mill.drain(), clock.advance("3s")]);
  expect(startOf(last).at - begun).toBeLessThanOrEqual(1200);
});

test("calls to a slow store do not use up the suspects' turn", async () => {
  const { admin, abandon, intercepted, clock, sleep } = crashWorld();
  await admin.enqueueMany("job", range(8));
  for (const _ of range(2)) await abandon({ leaseFor: 0 });
  const told = [];
  const slow = intercepted(
    (_op, { extensions = [] }, go) => {
      told.push(...extensions.map(({ countsIfLost }) => countsIfLost));
      return sleep(100).then(go);
    },
    { jobs: [defineJob({ name: "job", run() {} })] },
  );
  await Promise.all([slow.drain(), clock.advance("5s")]);
  expect(told).toEqual(times(8, true));
});

test("a suspect waits briefly for running jobs, and then runs beside them", async () => {
  const { admin, addSuspect, boot, clock, startOf } = crashWorld();
  const { mill } = boot();
  await admin.enqueueMany("job", [{ ms: 300 }, { ms: 300 }], { queue: "other" });
  const drains = [mill.drain("other")];
  await clock.advance(0);
  const [first, begun] = [await addSuspect({}), clock.now()];
  await Promise.all([...drains, mill.drain(), clock.advance("1m")]);
  expect(startOf(first)).toMatchObject({ at: begun + 300, beside: 0 });

  await admin.enqueue("job", { ms: 50_000 }, { queue: "other" });
  const long = mill.drain("other");
  await clock.advance(0);
  const [second, later] = [await addSuspect({}), clock.now()];
  await Promise.all([long, mill.drain(), clock.advance("1m")]);
  expect(startOf(second)).toMatchObject({ at: later + 1000, beside: 1 });
});

test("a culprit that takes long to crash is found on a queue that is never quiet", async () => {
  const { admin, live } = crashWorld({ queues: { default: { concurrency: 3 } } });
  const { id } = await admin.enqueue("job", { ms: 10_000, isBomb: true });
  await admin.enqueueMany("job", times(100, { ms: 3000 }));
  for (const _ of range(7)) await live(["default"], 15_000);
  expect(await admin.get(id)).toMatchObject({ state: "dead", error: { code: "crashed" } });
  expect(await admin.stats("default")).toMatchObject({ dead: 1 });
});

test.each(["default", "other"])("a long job outlives a culprit on the %s queue", async (queue) => {
  const { admin, live, clock } = crashWorld();
  const long = await admin.enqueue("job", { ms: 200_000 });
  const bomb = await admin.enqueue("job", BOMB, { queue });
  for (const _ of range(8)) {
    await live([...new Set(["default", queue])], 0, async (process) => {
      for (let waited = 0; waited < 210 && !process.isDead; waited += 10)
        await clock.advance("10s");
    });
  }
  expect((await admin.get(long.id)).state).toBe("succeeded");
  expect(await admin.get(bomb.id)).toMatchObject({ state: "dead", error: { code: "crashed" } });
});

test("a suspect starts within a budget that is shorter than its wait", async () => {
  const { admin, addSuspect, boot, clock } = crashWorld();
  const { mill } = boot();
  await admin.enqueue("job", { ms: 50_000 }, { queue: "other" });
  const long = mill.drain("other");
  await clock.advance(0);
  await addSuspect({});
  const [report] = await Promise.all([
    mill.drain("default", { budget: 500 }),
    long,
    clock.advance("1m"),
  ]);
  expect(report.succeeded).toBe(1);
});

test("a suspect that has waited for its turn still keeps to the rate", async () => {
  const { admin, addSuspect, boot, clock, startOf } = crashWorld({
    queues: { default: { rate: { limit: 1, per: "1s" } } },
  });
  const { mill } = boot();
  await admin.enqueue("job", { ms: 800 }, { queue: "other" });
  const [suspect, next] = [await addSuspect({}), await admin.enqueue("job", {})];
  const other = mill.drain("other");
  await clock.advance(0);
  for (const _ of range(30)) await Promise.all([mill.drain(), clock.advance(1000)]);
  await other;
  expect(startOf(suspect).beside).toBe(0);
  expect(startOf(next).at - startOf(suspect).at).toBeGreaterThanOrEqual(1000);
});

test("a drain on its last calls still says that its suspect is no longer alone", async () => {
  const { admin, addSuspect, live, clock } = crashWorld();
  const { id } = await addSuspect({ ms: 50_000 });
  await live([], 0, async ({ mill }) => {
    mill.drain("default", { maxStoreCalls: 4 }).catch(() => {});
    await clock.advance(100);
    await admin.enqueue("job", BOMB, { queue: "other" });
    mill.drain("other").catch(() => {});
    await clock.advance("5s");
  });
  const { store } = runtimeOf(admin).client;
  await clock.advance("20m");
  await admin.sweep();
  const { items } = await store.dumpJobs({ queue: "default", limit: 10, maxBytes: 1e6 });
  expect([(await admin.get(id)).lostLeases, items.find((job) => job.id === id).lostLeases]).toEqual(
    [3, 2],
  );
});

test("a crash loop that no turn is long enough to explain ends all the same", async () => {
  const { admin, addSuspect, boot } = crashWorld();
  const { id } = await addSuspect({});
  const { store } = runtimeOf(admin).client;
  const request = { queue: "default", leaseFor: 0, acks: [], retries: [], limit: 1, maxBytes: 1e6 };
  for (const n of range(15)) {
    await store.claim({ ...request, lease: `u-${n}`, extensions: [] });
    await store.extend({ ...request, extensions: [{ id, lease: `u-${n}`, countsIfLost: false }] });
  }
  await boot().mill.drain();
  expect(await admin.get(id)).toMatchObject({ state: "dead", error: { code: "lease_lost" } });
});

test("on a store that counts every loss, a suspect runs alone for a lease", async () => {
  const { admin, addSuspect, boot, clock, startOf } = crashWorld();
  const suspect = await addSuspect({ ms: 600_000 });
  const other = await admin.enqueue("job", {});
  const { mill } = boot((reply) => {
    for (const job of reply?.jobs ?? []) job.losses = undefined;
    return reply;
  });
  await Promise.all([mill.drain(), clock.advance("11m")]);
  expect(startOf(other).at - startOf(suspect).at).toBe(LEASE);
});

test("a drain with the fewest store calls still runs a suspect", async () => {
  const { addSuspect, boot } = crashWorld();
  await addSuspect({});
  const process = boot();
  expect(await process.mill.drain("default", { maxStoreCalls: 4 })).toMatchObject({ succeeded: 1 });
  expect(process.calls).toBeLessThanOrEqual(4);
});
