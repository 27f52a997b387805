import { defineJob, PermanentError, Snooze } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { aborted, failure, never, range, world } from "../support/world.ts";

/** A batch job that notes the inputs of each call. */
function recording(batch, options = {}) {
  const calls = [];
  const { runBatch = () => {}, ...rest } = options;
  const job = defineJob({
    name: "index",
    batch,
    ...rest,
    runBatch(jobs, ctx) {
      calls.push(jobs.map(({ input }) => input));
      return runBatch(jobs, ctx);
    },
  });
  return { job, calls, sizes: () => calls.map((call) => call.length) };
}

test("a backlog comes in full batches, in order, and each job keeps its own result", async () => {
  const runBatch = (jobs) => jobs.map(({ input }) => input * 2);
  const { job, calls, sizes } = recording({ size: 70 }, { runBatch });
  const mill = world().mill({ jobs: [job], queues: { default: { concurrency: 3 } } });
  const ids = await mill.enqueueMany(job, range(3000));
  const report = await mill.drain();
  expect(sizes()).toEqual([...Array(42).fill(70), 60]);
  expect(calls.flat()).toEqual(range(3000));
  expect([report.succeeded, await mill.result(ids[1234].id)]).toEqual([3000, 2468]);
  expect(report.storeCalls).toBeLessThan(15);
});

test("each job of a batch has its own outcome", async () => {
  const outcomes = {
    value: () => ({ ok: true }),
    promise: async () => "later",
    error: () => new Error("try again"),
    rejection: () => Promise.reject(new Error("try again")),
    permanent: () => new PermanentError("never"),
    snooze: () => new Snooze("1h"),
    settled: () => ({ status: "rejected", reason: new Error("try again") }),
    unstorable: () => 1n,
  };
  const runBatch = (jobs) => jobs.map(({ input }) => outcomes[input]());
  const { job, sizes } = recording({ size: 10 }, { runBatch });
  const mill = world().mill({ jobs: [job] });
  const ids = await mill.enqueueMany(job, Object.keys(outcomes));
  await mill.drain();
  const found = await Promise.all(ids.map(({ id }) => mill.get(id)));
  expect(
    found.map(({ state, attempt, result, error }) => [
      state,
      attempt,
      result ?? error?.code ?? error?.message,
    ]),
  ).toEqual([
    ["succeeded", 1, { ok: true }],
    ["succeeded", 1, "later"],
    ["scheduled", 1, "try again"],
    ["scheduled", 1, "try again"],
    ["dead", 1, "permanent"],
    ["scheduled", 0, undefined],
    ["scheduled", 1, "try again"],
    ["dead", 1, "invalid_value"],
  ]);
  expect(sizes()).toEqual([8]);
});

test.each([
  ["throws", () => Promise.reject(new Error("down")), "scheduled", /down/],
  ["sorts its jobs in place", (jobs) => jobs.sort(() => -1), "scheduled", /read only/],
  ["returns an error", () => new Error("down"), "scheduled", /down/],
  [
    "returns too few outcomes",
    () => [Promise.reject(1)],
    "dead",
    /each of its 3 jobs; got an array of 1/,
  ],
  ["returns something else", () => ({ count: 3 }), "dead", /must return nothing, or an array/],
])("a handler that %s fails every job", async (_, runBatch, state, message) => {
  const { job } = recording({ size: 5 }, { runBatch });
  const mill = world().mill({ jobs: [job] });
  await mill.enqueueMany(job, range(3));
  await mill.drain();
  const { jobs } = await mill.list({ state });
  expect(jobs.map(({ error }) => error.message)).toEqual(
    Array(3).fill(expect.stringMatching(message)),
  );
});

test("a short batch waits for more jobs, but only from its first and only until it is full", async () => {
  const { job, calls } = recording({ size: 4, wait: "50s" });
  const { mill: open, clock } = world();
  const mill = open({ jobs: [job] });
  await mill.enqueue(job, 1);
  const drained = mill.drain();
  await clock.advance("30s");
  await mill.enqueue(job, 2);
  await clock.advance(19_999);
  expect(calls).toEqual([]);
  await clock.advance(1);
  expect(calls).toEqual([[1, 2]]);
  expect(await drained).toMatchObject({ succeeded: 2, lost: 0 });

  await mill.enqueue(job, 3);
  const again = mill.drain();
  await clock.advance("1s");
  await mill.enqueueMany(job, [4, 5, 6]);
  await again;
  expect(calls[1]).toEqual([3, 4, 5, 6]);
});

test.each([
  ["its budget ends", { budget: "2s" }],
  ["it may claim no more", { maxJobs: 2 }],
])("a drain runs a waiting batch once %s", async (_, options) => {
  const { job, calls } = recording({ size: 4, wait: "1m" });
  const { mill: open, clock } = world();
  const mill = open({ jobs: [job] });
  await mill.enqueueMany(job, [1, 2]);
  const [report] = await Promise.all([mill.drain("default", options), clock.advance("2s")]);
  expect([report.succeeded, calls]).toEqual([2, [[1, 2]]]);
});

test("a waiting batch loses a job that is cancelled, and goes back on shutdown at no cost", async () => {
  const { job, calls } = recording({ size: 4, wait: "10s" });
  const { mill: open, clock } = world();
  const [mill, stop] = [open({ jobs: [job] }), new AbortController()];
  const ids = await mill.enqueueMany(job, [1, 2, 3]);
  const drained = mill.drain("default", { signal: stop.signal });
  await clock.advance("1s");
  await mill.cancel(ids[1].id);
  stop.abort();
  expect(await drained).toMatchObject({ handedBack: 2, cancelled: 1 });
  expect(await mill.get(ids[0].id)).toMatchObject({ state: "ready", attempt: 0 });
  await mill.runUntilIdle();
  expect(calls).toEqual([[1, 3]]);
});

test("a batch that stops its own drain as it starts has the other waiting batches handed back", async () => {
  const { mill: open, clock, sleep } = world();
  const stop = new AbortController();
  const runBatch = () => {
    stop.abort();
    return sleep(5000);
  };
  const first = recording({ size: 4, wait: "1s" }, { runBatch }).job;
  const other = recording({ size: 4, wait: "30s" }, { name: "other" }).job;
  const mill = open({ jobs: [first, other] });
  await mill.enqueue(first, 1);
  const { id } = await mill.enqueue(other, 1);
  const drained = mill.drain("default", { signal: stop.signal, grace: "1m" });
  await clock.advance("2s");
  expect((await mill.get(id)).state).toBe("ready");
  await clock.advance("5s");
  expect(await drained).toMatchObject({ succeeded: 1, handedBack: 1 });
});

test("a batch takes one slot, and slow ones are not claimed ahead", async () => {
  const { mill: open, clock, sleep } = world();
  const { job, sizes } = recording({ size: 20 }, { runBatch: () => sleep(5000) });
  const mill = open({ jobs: [job], queues: { default: { concurrency: 2 } } });
  await mill.enqueueMany(job, range(120));
  const drained = mill.drain();
  for (const batches of [2, 4, 6]) {
    await clock.advance(batches === 2 ? 1 : 5000);
    expect([sizes(), (await mill.stats("default")).running]).toEqual([Array(batches).fill(20), 40]);
  }
  await clock.advance(5000);
  expect(await drained).toMatchObject({ succeeded: 120, handedBack: 0 });
});

test.each([
  [100, 0],
  [10_500, 0],
  [20_000, 1],
])(
  "a waiting batch lends its slot to a job of %i ms, and goes back if kept waiting",
  async (ms, handedBack) => {
    const { mill: open, clock, sleep } = world();
    const { job, calls } = recording({ size: 4, wait: "10s" });
    const plain = defineJob({ name: "plain", run: () => sleep(ms) });
    const mill = open({ jobs: [job, plain], queues: { default: { concurrency: 1 } } });
    await mill.enqueue(job, 1);
    const drained = mill.drain();
    await clock.advance(1);
    const { id } = await mill.enqueue(plain);
    await clock.advance(ms);
    expect((await mill.get(id)).state).toBe("succeeded");
    await clock.advance("10s");
    expect([await drained, calls]).toMatchObject([{ succeeded: 2, handedBack }, [[1]]]);
  },
);

test.each([1, 10])("batches of two jobs and plain jobs share %i slots", async (concurrency) => {
  const [a, b] = ["a", "b"].map((name) => recording({ size: 25, wait: "1s" }, { name }));
  const plain = defineJob({ name: "plain", run() {} });
  const { mill: open, clock } = world();
  const mill = open({ jobs: [a.job, b.job, plain], queues: { default: { concurrency } } });
  await Promise.all(
    range(50).flatMap((n) => [a.job, plain, b.job].map((job) => mill.enqueue(job, n))),
  );
  const [report] = await Promise.all([mill.drain(), clock.advance(1)]);
  expect([report.succeeded, a.sizes(), b.sizes()]).toEqual([150, [25, 25], [25, 25]]);
});

test("a timeout runs from the call, aborts the batch, and spares jobs that have their outcome", async () => {
  let reason: Promise<unknown>;
  const runBatch = (_, ctx) => {
    reason = aborted(ctx.signal);
    return never();
  };
  const stuck = recording(
    { size: 5, wait: "10s" },
    { timeout: "5s", retry: { attempts: 1 }, runBatch },
  );
  const partly = recording(
    { size: 2 },
    { name: "partly", timeout: "5s", retry: { attempts: 1 }, runBatch: () => ["done", never()] },
  );
  const { mill: open, clock } = world();
  const mill = open({ jobs: [stuck.job, partly.job] });
  const ids = [
    ...(await mill.enqueueMany(stuck.job, [1, 2])),
    ...(await mill.enqueueMany(partly.job, [1, 2])),
  ];
  const drained = mill.drain();
  await clock.advance(14_999);
  expect((await mill.get(ids[0].id)).errors).toEqual([]);
  await clock.advance(500);
  expect((await reason).code).toBe("timeout");
  const errors = await Promise.all(ids.map(async ({ id }) => (await mill.get(id)).errors[0]?.code));
  expect(errors).toEqual(["timeout", "timeout", undefined, "timeout"]);
  expect(await drained).toMatchObject({ succeeded: 1, dead: 3 });
});

test("cancelling one running job aborts its own signal and not its batch's", async () => {
  const { mill: open, clock, sleep } = world();
  let signals: boolean[];
  const runBatch = async (jobs, ctx) => {
    const all = [ctx.signal, ...jobs.map((job) => job.ctx.signal)];
    await sleep(1000);
    signals = all.map((signal) => signal.aborted);
  };
  const { job } = recording({ size: 2 }, { runBatch });
  const mill = open({ jobs: [job] });
  const ids = await mill.enqueueMany(job, [1, 2]);
  const drained = mill.drain();
  await clock.advance(1);
  await mill.cancel(ids[0].id);
  await clock.advance(1000);
  expect([await drained, signals]).toMatchObject([
    { succeeded: 1, cancelled: 1 },
    [false, true, false],
  ]);
});

test("a bad input dies alone, and middleware wraps each job", async () => {
  const runBatch = (jobs) => jobs.map(({ input }) => input + 1);
  const { job, calls } = recording({ size: 5 }, { input: z.number(), runBatch });
  const middleware = [
    { run: async ({ input }, next) => (input === 3 ? "skipped" : 10 * (await next())) },
  ];
  const { mill: open } = world();
  const ids = await open().enqueueMany("index", [1, "two", 3, 4]);
  const mill = open({ jobs: [job], middleware });
  await mill.drain();
  const found = await Promise.all(ids.map(({ id }) => mill.get(id)));
  expect(found.map(({ result, error }) => result ?? error.code)).toEqual([
    20,
    "invalid_input",
    "skipped",
    50,
  ]);
  expect(calls).toEqual([[1, 4]]);
});

test("middleware that runs jobs one at a time does not hang a batch", async () => {
  const { job, calls } = recording({ size: 3 });
  let turn = Promise.resolve();
  const run = (_, next) => (turn = turn.then(next));
  const { mill: open, clock } = world();
  const mill = open({ jobs: [job], middleware: [{ run }] });
  await mill.enqueueMany(job, range(3));
  const [report] = await Promise.all([mill.drain(), clock.advance("2s")]);
  expect([report.succeeded, calls]).toEqual([3, [[0], [1], [2]]]);
});

test("middleware is let go of a job that is cancelled on its way to the handler", async () => {
  const { job, calls } = recording({ size: 3 });
  let turn = Promise.resolve();
  const run = (_, next) => {
    const own = turn.then(next);
    turn = own.catch(() => {});
    return own;
  };
  const { mill: open, clock } = world();
  const mill = open({ jobs: [job], middleware: [{ run }] });
  const ids = await mill.enqueueMany(job, range(3));
  const drained = mill.drain();
  await clock.advance(1);
  await mill.cancel(ids[1].id);
  await clock.advance("3s");
  expect([await drained, calls]).toMatchObject([{ succeeded: 2, cancelled: 1 }, [[0], [2]]]);
});

test("a batch that outwaits its leases in an outage does not start", async () => {
  const { job, calls } = recording({ size: 4, wait: "40s" });
  const { mill: open, intercepted, clock } = world();
  let isDown = false;
  const cutOff = intercepted(
    (_operation, _request, proceed) => (isDown ? Promise.reject(new Error("down")) : proceed()),
    { jobs: [job] },
  );
  await cutOff.enqueue(job, 1);
  const drained = cutOff.drain().catch(() => {});
  await clock.advance(1);
  isDown = true;
  await clock.advance("31s");
  await open({ jobs: [job] }).runUntilIdle();
  await clock.advance("10s");
  isDown = false;
  await Promise.all([drained, clock.advance("5s")]);
  expect(calls).toEqual([[1]]);
});

test("one job that lost leases, behind a backlog, does not have the backlog claimed over and over", async () => {
  const { job, calls } = recording({ size: 100 });
  const { mill: open, clock, abandon } = world();
  const mill = open({ jobs: [job] });
  await mill.enqueue(job, "suspect");
  for (const _ of range(2)) {
    await abandon();
    await clock.advance("30s");
  }
  await mill.enqueueMany(job, range(900), { priority: -1 });
  const report = await mill.drain();
  expect([report.succeeded, calls.length, calls.at(-1)]).toEqual([901, 10, ["suspect"]]);
  expect(report.handedBack).toBeLessThan(10);
});

test("jobs that lost their leases do not wait for a batch to fill, and suspects run alone", async () => {
  const { job, sizes } = recording({ size: 10, wait: "1m" });
  const { mill: open, clock, abandon } = world();
  const mill = open({ jobs: [job], queues: { default: { concurrency: 4 } } });
  const crashAndDrain = async (crashes) => {
    await mill.enqueueMany(job, range(4));
    for (const _ of range(crashes)) {
      await abandon();
      await clock.advance("30s");
    }
    await mill.drain();
  };
  await crashAndDrain(1);
  await crashAndDrain(2);
  expect(sizes()).toEqual([4, 1, 1, 1, 1]);
});

test.each([
  [{ batch: { size: 5 }, run() {} }, /either run\(input\), or both batch/],
  [{ runBatch() {} }, /either run\(input\), or both batch/],
  [{ batch: 5, runBatch() {} }, /batch must be an object/],
  [{ batch: { size: 1001 }, runBatch() {} }, /batch.size must be a whole number from 1 to 1000/],
  [{ batch: { size: 5, wait: "61s" }, runBatch() {} }, /batch.wait must be a minute or less/],
  [{ batch: { size: 5, maxWait: 1 }, runBatch() {} }, /no option "maxWait"/],
])("a wrong batch definition is refused: %#", async (options, message) => {
  const define = async () => defineJob({ name: "job", ...options });
  expect((await failure(define())).message).toMatch(message);
});
