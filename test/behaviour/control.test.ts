import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { aborted, failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (input) => input });

test("a pause holds for every client and shard, and a resume wakes the consumers", async () => {
  const w = world();
  const woken = [];
  const mill = w.mill({ jobs: [echo], queues: { default: { shards: 2 } } });
  await mill.enqueueMany(echo, range(4));
  const admin = w.mill({ wake: (queue) => void woken.push(queue) });
  await admin.pause("default");
  await mill.enqueue(echo, 4);
  expect(await mill.drain()).toMatchObject({ succeeded: 0, nextDueAt: null });
  expect(await mill.stats("default")).toMatchObject({ paused: true, ready: 5 });
  await admin.resume("default");
  expect(woken).toContain("default");
  expect((await mill.drain()).succeeded).toBe(5);
});

test("once a mill has paused its queue, it starts none of the jobs that it had claimed ahead", async () => {
  const ran = [];
  const job = defineJob({
    name: "job",
    run: (n) => (ran.push(n) === 20 ? mill.pause("default") : undefined),
  });
  const mill = world().mill({ jobs: [job], queues: { default: { concurrency: 1 } } });
  await mill.enqueueMany(job, range(200));
  const report = await mill.drain();
  expect([ran.length, report.handedBack > 0]).toEqual([20, true]);
  await mill.resume("default");
  await mill.drain();
  expect(ran).toEqual(range(200));
});

test("a mill that pauses its queue while a claim is under way starts none of that claim's jobs", async () => {
  let claims = 0;
  const mill = world().intercepted(
    async (operation, _, proceed) => {
      const reply = await proceed();
      if (operation === "claim" && ++claims === 1) await mill.pause("default");
      return reply;
    },
    { jobs: [echo] },
  );
  await mill.enqueueMany(echo, range(3));
  expect(await mill.drain()).toMatchObject({ succeeded: 0, handedBack: 3 });
  await mill.resume("default");
  expect((await mill.drain()).succeeded).toBe(3);
});

test("a cancel from another client aborts the job's signal, and frees its key", async () => {
  const w = world();
  const reasons = [];
  const job = defineJob({
    name: "job",
    run: async (waits, ctx) => waits && reasons.push((await aborted(ctx.signal)).code),
  });
  const mill = w.mill({ jobs: [job], queues: { default: { perKey: 1 } } });
  const [first] = await mill.enqueueMany(job, [true, false], { key: "k" });
  const draining = mill.drain();
  await w.clock.advance("1s");
  const woken = [];
  await w.mill({ wake: (...call) => void woken.push(call) }).cancel(first.id);
  await w.clock.advance("10s");
  expect(await draining).toMatchObject({ cancelled: 1, succeeded: 1 });
  expect([reasons, woken]).toEqual([["cancelled"], [["default", 0, first.id]]]);
});

test("reschedule and setPriority change waiting jobs, and no others", async () => {
  const w = world();
  const ran = [];
  const job = defineJob({ name: "job", run: (n) => void ran.push(n) });
  const mill = w.mill({ jobs: [job], queues: { default: { concurrency: 1 } } });
  const ids = (await mill.enqueueMany(job, range(4), (n) => ({ delay: n === 3 ? "1d" : 0 }))).map(
    ({ id }) => id,
  );
  expect(await mill.reschedule(ids[0], { runAt: new Date(w.clock.now() + 5000) })).toBe(true);
  expect(await mill.setPriority(ids[2], -1)).toBe(true);
  await mill.reschedule(ids[3], { delay: 0 });
  expect((await mill.drain()).nextDueIn).toBe(5000);
  expect(ran).toEqual([2, 1, 3]);
  expect([await mill.setPriority(ids[1], 1), await mill.reschedule("none", { delay: 1 })]).toEqual([
    false,
    false,
  ]);
  for (const bad of [{}, { delay: 1, runAt: 1 }, "5m", { delay: "soon" }]) {
    expect((await failure(mill.reschedule(ids[0], bad))).code).toBe("invalid_option");
  }
  expect((await failure(mill.setPriority(ids[0], 0.5))).code).toBe("invalid_option");
});

test("a job that cannot start by its deadline dies then, without running or using the rate", async () => {
  const w = world();
  const mill = w.mill({ jobs: [echo], queues: { default: { rate: { limit: 1, per: "1h" } } } });
  const [first, late] = await mill.enqueueMany(echo, range(2), { expiresIn: "1m" });
  const patient = await mill.enqueue(echo, 2);
  expect((await mill.drain()).nextDueIn).toBe(60_000);
  await w.clock.advance("1m");
  expect(await mill.drain()).toMatchObject({ dead: 1, nextDueIn: 3_540_000 });
  expect(await mill.get(late.id)).toMatchObject({
    state: "dead",
    attempt: 0,
    error: { code: "expired" },
  });
  await mill.runUntilIdle({ fastForward: true });
  expect([await mill.result(first.id), await mill.result(patient.id)]).toEqual([0, 2]);
});

test("a deadline lets a running attempt finish, and allows no later one", async () => {
  const w = world();
  const job = defineJob({
    name: "job",
    retry: { base: "1h" },
    run: (fails) => (fails ? Promise.reject(new Error("No.")) : w.sleep(5000)),
  });
  const mill = w.mill({ jobs: [job] });
  const [slow, failing] = await mill.enqueueMany(job, [false, true], { expiresIn: "1s" });
  await Promise.all([mill.drain(), w.clock.advance("5s")]);
  expect((await mill.get(slow.id)).state).toBe("succeeded");
  const { errors, attempt } = await mill.get(failing.id);
  expect([attempt, errors.map(({ code }) => code)]).toEqual([1, [undefined, "expired"]]);
});

test("a job that expires while it waits in a consumer's hands does not start", async () => {
  const w = world();
  const ran = [];
  const plain = defineJob({
    name: "plain",
    run: (n) => (ran.push(n) === 5 ? w.sleep(500) : undefined),
  });
  const batched = defineJob({
    name: "batched",
    queue: "batches",
    batch: { size: 9, wait: "1s" },
    runBatch: () => void ran.push("batch"),
  });
  const mill = w.mill({ jobs: [plain, batched], queues: { default: { concurrency: 1 } } });
  await mill.enqueueMany(plain, range(8), { expiresIn: 300 });
  await mill.enqueue(batched, 0, { expiresIn: 300 });
  const reports = await Promise.all([mill.drain(), mill.drain("batches"), w.clock.advance("2s")]);
  expect([ran, reports[0].dead, reports[1].dead]).toEqual([range(5), 3, 1]);
});

test("pausing or limiting a queue that nobody has used is logged, in case its name is wrong", async () => {
  const w = world();
  const mill = w.mill({ jobs: [echo] });
  await mill.pause("default");
  await mill.pause("defualt");
  await mill.setLimits("emial", { limit: 1 });
  expect(w.logs.map(({ queue }) => queue)).toEqual(["defualt", "emial"]);
});
