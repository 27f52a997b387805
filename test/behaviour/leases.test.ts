import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { aborted, never, range, world } from "../support/world.ts";

test("with a lease of 2 s, a handler of 10 s is renewed and runs once beside a second consumer", async () => {
  const { mill, clock, sleep } = world();
  let runs = 0;
  const job = defineJob({ name: "job", run: () => ++runs && sleep(10_000) });
  const options = { jobs: [job], queues: { default: { lease: "2s" } } };
  const [first, second] = [mill(options), mill(options)];
  const { id } = await first.enqueue(job);
  const drained = first.drain();
  for (const _ of range(20)) {
    await clock.advance(500);
    await Promise.all([second.drain(), second.sweep()]);
  }
  expect([(await drained).succeeded, runs]).toEqual([1, 1]);
  expect(await first.get(id)).toMatchObject({ attempt: 1, lostLeases: 0 });
});

test.each(["returns", "throws", "carries on"])(
  "a consumer that lost its lease and then %s leaves the new holder alone",
  async (ending) => {
    const { mill, intercepted, clock, sleep } = world();
    const reasons = [];
    const stale = defineJob({
      name: "job",
      async run(_input, ctx) {
        void aborted(ctx.signal).then((reason) => reasons.push(reason.code));
        await sleep(ending === "carries on" ? 60_000 : 3000);
        await ctx.progress("stale");
        if (ending === "throws") throw new Error("stale");
        return "stale";
      },
    });
    const fresh = defineJob({ name: "job", run: () => sleep(10_000).then(() => "fresh") });
    const queues = { default: { lease: "2s" } };
    let isCutOff = false;
    const a = intercepted(
      (_op, _request, go) => (isCutOff ? Promise.reject(new Error("cut off")) : go()),
      {
        jobs: [stale],
        queues,
      },
    );
    const b = mill({ jobs: [fresh], queues });
    const { id } = await a.enqueue(stale);
    const drainedA = a.drain();
    await clock.advance(0);
    isCutOff = true;
    await clock.advance("2s");
    const drainedB = b.drain();
    await clock.advance("3s");
    isCutOff = false;
    await clock.advance("3s");
    expect(await drainedA).toMatchObject({ lost: 1, succeeded: 0, retried: 0 });
    expect(reasons).toEqual(ending === "carries on" ? ["lease_lost"] : []);
    expect(await b.stats("default")).toMatchObject({ running: 1, ready: 0, scheduled: 0 });
    await clock.advance("5s");
    expect((await drainedB).succeeded).toBe(1);
    expect(await b.get(id)).toMatchObject({
      result: "fresh",
      attempt: 1,
      lostLeases: 1,
      errors: [],
      progress: undefined,
    });
  },
);

test("jobs whose lease ran out on their way to a frozen consumer are not started there", async () => {
  const { intercepted, mill, clock, sleep } = world();
  let runs = 0;
  const options = {
    jobs: [defineJob({ name: "job", run: () => ++runs })],
    queues: { default: { lease: "2s" } },
  };
  let calls = 0;
  const frozen = intercepted(async (_op, _request, proceed) => {
    const reply = await proceed();
    if (++calls === 1) await sleep(5000);
    return reply;
  }, options);
  const other = mill(options);
  await other.enqueue("job");
  const drained = frozen.drain();
  await clock.advance("3s");
  await other.drain();
  await clock.advance("3s");
  expect([(await drained).lost, runs]).toEqual([1, 1]);
});

test("a step with an undo is not begun if the lease ran out during the save before it", async () => {
  const { intercepted, mill, clock, sleep } = world();
  let runs = 0;
  const run = (_, ctx) => ctx.step("charge", () => ++runs, { undo() {} });
  const options = {
    jobs: [defineJob({ name: "job", run })],
    queues: { default: { lease: "2s" } },
  };
  const hasSaved = Promise.withResolvers();
  let thaw: Promise<unknown> | undefined;
  const frozen = intercepted(async (operation, _request, proceed) => {
    await thaw;
    const reply = await proceed();
    if (operation !== "save") return reply;
    thaw ??= sleep(5000);
    hasSaved.resolve();
    return thaw.then(() => reply);
  }, options);
  const other = mill(options);
  const { id } = await other.enqueue("job");
  const drained = frozen.drain();
  await hasSaved.promise;
  await clock.advance("3s");
  await other.drain();
  await clock.advance("3s");
  await drained;
  expect([await other.result(id), runs]).toEqual([1, 1]);
});

test("a lease shorter than a claim ends the drain with advice, instead of spinning", async () => {
  const { intercepted, clock, sleep, logs } = world();
  const options = {
    jobs: [defineJob({ name: "job", run() {} })],
    queues: { default: { lease: 50 } },
  };
  const m = intercepted(
    (op, _request, go) => (op === "claim" ? sleep(80).then(go) : go()),
    options,
  );
  await m.enqueue("job");
  const [report] = await Promise.all([m.drain(), clock.advance("2s")]);
  expect(report).toMatchObject({ succeeded: 0, nextDueIn: 0 });
  expect(logs).toMatchObject([{ message: expect.stringMatching(/lease of 50ms.*Lengthen/) }]);
});

/** Drains again and again in a "process" that dies, with all its leases, when a poison job starts. */
async function crashUntilQuiet({ intercepted, clock, sleep }, queues) {
  const finished = [];
  let crashes = 0;
  for (const _ of range(200)) {
    let isDead = false;
    const job = defineJob({
      name: "job",
      retry: { attempts: 1 },
      async run(input) {
        if (input === "poison") await sleep(10);
        if (input === "poison" && !isDead) crashes++;
        isDead ||= input === "poison";
        await sleep(50);
        return isDead ? never() : finished.push(input);
      },
    });
    const m = intercepted(
      (_op, _request, go) => (isDead ? Promise.reject(new Error("dead")) : go()),
      {
        jobs: [job],
      },
    );
    const stop = new AbortController();
    const drains = Promise.allSettled(
      queues.map((queue) => m.drain(queue, { signal: stop.signal })),
    );
    await clock.advance("2s");
    stop.abort();
    await clock.advance("40s");
    const reports = await drains;
    if (reports.every((each) => each.value?.nextDueAt === null)) return { finished, crashes };
  }
  throw new Error("The queues never went quiet.");
}

test("a job that kills its consumer goes dead, and its batch mates succeed", async () => {
  const w = world();
  const m = w.mill();
  const all = await m.enqueueMany("job", [
    ...range(4),
    "poison",
    ...range(30),
    "poison",
    ...range(4),
  ]);
  const { crashes } = await crashUntilQuiet(w, ["default"]);
  expect(await m.stats("default")).toMatchObject({ dead: 2, succeeded: 38 });
  expect(await m.get(all[4].id)).toMatchObject({
    state: "dead",
    lostLeases: 4,
    error: { code: "crashed" },
  });
  expect(await m.get(all[0].id)).toMatchObject({ state: "succeeded", attempt: 1, lostLeases: 2 });
  expect(crashes).toBe(8);
});

test("nor does it take down a job of another queue in the same process", async () => {
  const w = world();
  const m = w.mill();
  await m.enqueue("job", "poison", { queue: "a" });
  await m.enqueue("job", "innocent", { queue: "b" });
  await crashUntilQuiet(w, ["a", "b"]);
  expect(await m.stats()).toMatchObject([{ dead: 1 }, { succeeded: 1 }]);
});

test("a job that must run alone holds the queue up for a lease, not for a long job's length", async () => {
  const { mill, clock, sleep, abandon } = world();
  const job = defineJob({ name: "job", timeout: "1h", run: (ms) => ms && sleep(ms) });
  const m = mill({ jobs: [job] });
  const suspect = await m.enqueue(job, 0);
  await abandon({ leaseFor: 0 });
  await abandon({ leaseFor: 1000 });
  await m.enqueue(job, 600_000);
  const drained = m.drain();
  await clock.advance("1s");
  await m.enqueueMany(job, Array(50).fill(0));
  await clock.advance("41s");
  expect(await m.stats("default")).toMatchObject({ succeeded: 50, running: 1, scheduled: 1 });
  await clock.advance("10m");
  await drained;
  await m.runUntilIdle({ fastForward: true });
  expect(await m.get(suspect.id)).toMatchObject({ state: "succeeded", lostLeases: 2 });
});

test("a job that must run alone gets its turn on a queue that is never quiet", async () => {
  const { mill, clock, sleep, abandon } = world();
  let running = 0;
  const job = defineJob({
    name: "job",
    async run(ms) {
      const others = running++;
      await sleep(ms);
      running--;
      return others;
    },
  });
  const m = mill({ jobs: [job], queues: { default: { lease: "3s", concurrency: 3 } } });
  const suspect = await m.enqueue(job, 1, { priority: -1 });
  await abandon({ leaseFor: 0 });
  await abandon({ leaseFor: 1000 });
  await m.enqueueMany(
    job,
    range(100).map((n) => 20_000 + n * 700),
  );
  void m.drain();
  await clock.advance("6m");
  expect(await m.get(suspect.id)).toMatchObject({ state: "succeeded", result: 0 });
  expect((await m.stats("default")).ready).toBeGreaterThan(0);
});
