import { defineJob, PermanentError, RetryAfterError, Snooze, StepError } from "millrace";
import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { aborted, failure, never, range, world } from "../support/world.ts";

test("a saved step is not run again, and a replay sees the values that the first run saw", async () => {
  const [seen, ran] = [[], counter()];
  const job = workflow(async ({ step, sleep }) => {
    const original = { list: [1] };
    const values = [
      await step(
        "date",
        ran("date", () => new Date(0)),
      ),
      await step("nothing", ran("nothing")),
      await step(
        "object",
        ran("object", () => original),
      ),
      await step("text", () => "a\u0000\n\ud800"),
    ];
    original.list.push(2);
    seen.push(structuredClone(values));
    values[2].list.push(3);
    await sleep("pause", "1h");
  });
  await finished(world().mill({ jobs: [job] }), job);
  const values = ["1970-01-01T00:00:00.000Z", undefined, { list: [1] }, "a\u0000\n\ud800"];
  expect(seen).toEqual([values, values]);
  expect(ran.counts).toEqual({ date: 1, nothing: 1, object: 1 });
});

test("one name serves a loop, and parallel branches keep their own results", async () => {
  const w = world();
  const ran = counter();
  const job = workflow((ctx) =>
    Promise.all(
      [30, 10, 20].map(async (ms) => {
        const first = await ctx.step(
          "work",
          ran(ms, () => w.sleep(ms).then(() => ms)),
        );
        const second = await ctx.step(
          "work",
          ran(-ms, () => first + 1),
        );
        await ctx.sleep("rest", 100 - ms);
        return second;
      }),
    ),
  );
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance(40)]);
  await mill.runUntilIdle({ fastForward: true });
  expect([await mill.result(id), w.logs]).toEqual([[31, 11, 21], []]);
  expect(Object.values(ran.counts)).toEqual([1, 1, 1, 1, 1, 1]);
});

test("a race has the same winner on replay, however deep the winner's promise chain", async () => {
  const w = world();
  const [winners, ran] = [[], counter()];
  const job = workflow(async (ctx) => {
    const slow = ctx.step(
      "slow",
      ran("slow", () => w.sleep(500).then(() => "slow")),
    );
    const fast = ctx.step(
      "fast",
      ran("fast", () => w.sleep(5).then(() => "fast")),
    );
    const wrapped = range(10).reduce((promise) => promise.then((value) => value), fast);
    winners.push(await Promise.race([slow, wrapped]));
    await ctx.sleep("pause", "1h");
  });
  const mill = w.mill({ jobs: [job] });
  await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance("1s")]);
  await mill.runUntilIdle({ fastForward: true });
  expect([winners, ran.counts]).toEqual([["fast", "fast"], { slow: 1, fast: 1 }]);
});

test("a sleep can win against a step that is still running, which is saved all the same", async () => {
  const w = world();
  const job = workflow((ctx) =>
    Promise.race([
      ctx.step("slow", () => w.sleep(5000)),
      ctx.sleep("limit", "1s").then(() => "late"),
    ]),
  );
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance("6s")]);
  expect(await mill.result(id)).toBe("late");
  expect(w.logs).toEqual([]);
  expect((await mill.steps(id)).map(({ state }) => state)).toEqual(["succeeded", "succeeded"]);
});

test("try, catch, finally and middleware can neither see nor stop a suspension", async () => {
  const events = [];
  const job = workflow(async (ctx) => {
    try {
      await ctx.sleep("pause", "1h");
      return "rested";
    } catch {
      events.push("catch");
    } finally {
      events.push("finally");
    }
  });
  const middleware = {
    async run(_, next) {
      const result = await next();
      events.push(`middleware ${result}`);
      return result ?? "meddled";
    },
  };
  const mill = world().mill({ jobs: [job], middleware: [middleware] });
  expect(await finished(mill, job)).toMatchObject({ result: "rested", attempt: 1, errors: [] });
  expect(events).toEqual(["middleware undefined", "finally", "middleware rested"]);
});

test("a step has its own retries, which free the slot, cost the job nothing and keep one key", async () => {
  const w = world();
  const tries = [];
  const job = workflow(
    async (ctx) => {
      const other = await ctx.step("flaky", (step) => step.idempotencyKey);
      const thrown = [new Error("once"), new Snooze("1m"), new RetryAfterError("1h")];
      const work = ({ attempt, idempotencyKey }) => {
        tries.push({ attempt, after: w.clock.now() - ctx.enqueuedAt, idempotencyKey });
        if (tries.length <= thrown.length) throw thrown[tries.length - 1];
      };
      await ctx.step("flaky", work, { retry: { attempts: 3, base: "2s", jitter: 0 } });
      return other;
    },
    { retry: { attempts: 1 } },
  );
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  expect(await mill.drain()).toMatchObject({ suspended: 1, retried: 0, nextDueIn: 2000 });
  expect((await mill.steps(id))[1]).toMatchObject({ state: "waiting", error: { message: "once" } });
  await mill.runUntilIdle({ fastForward: true });
  expect(tries.map(({ attempt, after }) => [attempt, after])).toEqual([
    [1, 0],
    [2, 2000],
    [2, 62_000],
    [3, 3_662_000],
  ]);
  const keys = new Set(tries.map(({ idempotencyKey }) => idempotencyKey));
  expect(keys.size).toBe(1);
  expect(keys.has(await mill.result(id))).toBe(false);
  expect([...keys][0]).toMatch(/^[\w.]+$/);
});

test("a step that has failed for good throws the same error on every replay", async () => {
  const [caught, ran] = [[], counter()];
  const job = workflow(async (ctx) => {
    const declined = Object.assign(new TypeError("Declined"), { code: "card" });
    const fail = ran("charge", () => Promise.reject(declined));
    caught.push(await failure(ctx.step("charge", fail, { retry: { attempts: 2 } })));
    await ctx.sleep("pause", "1h");
  });
  expect((await finished(world().mill({ jobs: [job] }), job)).state).toBe("succeeded");
  expect([caught.length, ran.counts]).toEqual([2, { charge: 2 }]);
  for (const error of caught) {
    expect(error).toBeInstanceOf(StepError);
    expect(error).toMatchObject({ code: "step_failed", step: "charge", message: "Declined" });
    expect(error.cause).toMatchObject({ name: "TypeError", code: "card" });
  }
});

test.each([
  ["a PermanentError", () => Promise.reject(new PermanentError("No such user")), /No such user/],
  ["a result that JSON cannot hold", () => ({ id: 1n }), /result\.id is a BigInt/],
  ["a result over the limit", () => "x".repeat(1_048_575), /over the limit of 1 MiB/],
  ["a step inside it", (ctx) => ctx.sleep("inner", 1), /"inner" was begun inside another step/],
])("%s fails a step at once, and uncaught that kills the job", async (_, work, message) => {
  const ran = counter();
  const job = workflow((ctx) =>
    ctx.step(
      "only",
      ran("only", () => work(ctx)),
    ),
  );
  const dead = await finished(world().mill({ jobs: [job] }), job);
  expect(dead).toMatchObject({ state: "dead", attempt: 1, error: { code: "step_failed" } });
  expect(dead.error.message).toMatch(message);
  expect(ran.counts).toEqual({ only: 1 });
});

test("each step has the timeout to itself, and one that overruns is aborted and tried again", async () => {
  const w = world();
  const reasons = [];
  const job = workflow(
    async (ctx) => {
      for (const _ of range(3)) await ctx.step("long", () => w.sleep(900));
      await ctx.step("longer", () => w.sleep(4000), { timeout: "5s" });
      return ctx.step("stuck", async ({ attempt, signal }) => {
        if (attempt === 1) reasons.push(await aborted(signal));
        return attempt;
      });
    },
    // The backoff then ends with the job's timeout, so the run must suspend before the clock moves.
    { timeout: "1s", retry: { jitter: 0 } },
  );
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance("10s")]);
  await mill.runUntilIdle({ fastForward: true });
  expect(await mill.get(id)).toMatchObject({ result: 2, errors: [] });
  expect(reasons).toMatchObject([
    { message: expect.stringContaining('Step "stuck" timed out after 1s') },
  ]);
});

test("an error outside any step retries the job, which replays its steps", async () => {
  const ran = counter();
  const job = workflow(async (ctx) => {
    await ctx.step("once", ran("once"));
    if (ctx.attempt < 3) throw new Error("Not yet");
  });
  expect(await finished(world().mill({ jobs: [job] }), job)).toMatchObject({
    state: "succeeded",
    attempt: 3,
  });
  expect(ran.counts).toEqual({ once: 1 });
});

test("a consumer that lost its lease cannot save its step, and goes no further", async () => {
  const w = world();
  const [after, stale] = [[], Promise.withResolvers()];
  const jobWith = (work) => workflow(async (ctx) => void after.push(await ctx.step("pay", work)));
  const frozen = w.intercepted(
    (operation, _, proceed) => (operation === "extend" ? never() : proceed()),
    { jobs: [jobWith(() => stale.promise)], queues: { default: { lease: "3s" } } },
  );
  const { id } = await frozen.enqueue("workflow");
  const draining = frozen.drain();
  await w.clock.advance("4s");
  const mill = w.mill({ jobs: [jobWith(() => "second")] });
  await mill.drain();
  stale.resolve("first");
  await w.clock.advance("20s");
  expect(await draining).toMatchObject({ lost: 1, succeeded: 0 });
  expect([after, await mill.steps(id)]).toMatchObject([["second"], [{ result: "second" }]]);
});

test("a run gives way when its drain's budget ends, and always gets somewhere first", async () => {
  const w = world();
  const ran = counter();
  const job = workflow(async (ctx) => {
    for (const n of range(6))
      await ctx.step(
        "slow",
        ran(n, () => w.sleep(1000)),
      );
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  const stepsAfter = async (budget) => {
    const [report] = await Promise.all([mill.drain("default", budget), w.clock.advance("10s")]);
    return [report.handedBack, (await mill.steps(id)).length];
  };
  expect(await stepsAfter({ budget: "2500ms" })).toEqual([1, 3]);
  expect(await stepsAfter({ maxStoreCalls: 4 })).toEqual([1, 4]);
  expect(await stepsAfter({})).toEqual([0, 6]);
  expect([Object.values(ran.counts), (await mill.get(id)).attempt]).toEqual([
    [1, 1, 1, 1, 1, 1],
    1,
  ]);
});

test("a shutdown lets the step under way finish within its grace, and starts no other", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    for (const _ of range(3)) await ctx.step("slow", () => w.sleep(1000));
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  const stop = new AbortController();
  w.clock.setTimer(500, () => stop.abort());
  await Promise.all([
    mill.drain("default", { signal: stop.signal, grace: "1m" }),
    w.clock.advance("5s"),
  ]);
  expect([await mill.get(id), await mill.steps(id)]).toMatchObject([
    { state: "ready", attempt: 0 },
    [{}],
  ]);
});

test("a step's result outlasts an outage, and the step is not run again", async () => {
  const w = world();
  const [ran, from] = [counter(), w.clock.now()];
  const job = workflow((ctx) =>
    ctx.step(
      "pay",
      ran("pay", () => 7),
    ),
  );
  const mill = w.intercepted(
    (operation, _, proceed) =>
      operation === "save" && w.clock.now() < from + 5000
        ? Promise.reject(new Error("Down"))
        : proceed(),
    { jobs: [job] },
  );
  const { id } = await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance("10s")]);
  expect([(await mill.get(id)).result, ran.counts]).toEqual([7, { pay: 1 }]);
});

test("runs share one call for each sequential step, and one read when they resume", async () => {
  const w = world();
  const calls = counter();
  const job = workflow(async (ctx) => {
    for (const n of range(10)) await ctx.step("add", () => n);
    await ctx.sleep("pause", "1s");
  });
  const mill = w.intercepted((operation, _, proceed) => calls(operation, proceed)(), {
    jobs: [job],
    queues: { default: { concurrency: 50 } },
  });
  await mill.enqueueMany(job, range(50));
  const { storeCalls } = await mill.drain();
  expect([calls.counts.save, calls.counts.journal]).toEqual([11, undefined]);
  expect(storeCalls).toBe(calls.counts.save + calls.counts.claim);
  await w.clock.advance("1s");
  expect((await mill.drain()).succeeded).toBe(50);
  expect(calls.counts).toMatchObject({ save: 12, journal: 1 });
});

test("a replaced workflow starts afresh, with new idempotency keys", async () => {
  const w = world();
  const keys = [];
  const job = workflow(async (ctx, input) => {
    const seen = await ctx.step("read", (step) => keys.push(step.idempotencyKey) && input);
    await ctx.sleep("pause", "1h");
    return seen;
  });
  const mill = w.mill({ jobs: [job] });
  const unique = { key: "k", onConflict: "replace" };
  await mill.enqueue(job, "old", { unique });
  await mill.drain();
  await w.clock.advance(1);
  expect((await finished(mill, job, "new", { unique })).result).toBe("new");
  const { id } = await mill.enqueue(job, "revived", { unique });
  await mill.drain();
  await mill.cancel(id).then(() => mill.retry(id));
  await w.clock.advance(1);
  await finished(mill, job, "newest", { unique });
  expect(new Set(keys).size).toBe(4);
});

test("mistakes in using steps are refused with the cause", async () => {
  const job = workflow((ctx) =>
    [
      () => ctx.step(() => {}),
      () => ctx.step("a", Promise.resolve()),
      () => ctx.step("a", () => {}, { retries: 3 }),
      () => ctx.step("a", () => {}, { undo: "refund" }),
      () => ctx.sleep("3d"),
      () => ctx.sleepUntil("a", "tomorrow"),
      () => ctx.waitFor("a", { timeout: -1 }),
      () => ctx.call("a", job, 1, { idempotencyKey: "k" }),
      () => ctx.call("add", 1),
      () => ctx.call("a", job.with(1), { delay: "1h" }),
    ].map((misuse) => {
      try {
        return misuse();
      } catch (error) {
        return error.message;
      }
    }),
  );
  const batch = defineJob({
    name: "batch",
    batch: { size: 1 },
    runBatch: ([{ ctx }]) => [ctx.sleep("a", 1)],
  });
  const mill = world().mill({ jobs: [job, batch] });
  expect((await finished(mill, job)).result).toEqual(
    [
      /name must be/,
      /must be a function/,
      /"retries"/,
      /undo must/,
      /duration/,
      /ISO/,
      /timeout/,
      /idempotencyKey/,
      /second argument/,
      /Options come fourth/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect((await finished(mill, batch)).errors).toMatchObject([
    { message: expect.stringMatching(/runBatch/) },
  ]);
});

test.each([
  ["a forgotten await", (ctx) => void ctx.waitFor("ok"), /returned without waiting for "ok"/],
  [
    "forEach",
    (ctx) => void [1].map(async () => await ctx.step("each", () => {})),
    /without waiting for "each"/,
  ],
  [
    "a step inside another",
    (ctx, w) => ctx.step("outer", () => w.sleep(5).then(() => ctx.step("inner", () => {}))),
    /began "inner" inside another step/,
  ],
])("%s is reported, with the job's id", async (_, body, message) => {
  const w = world();
  const mill = w.mill({ jobs: [workflow((ctx) => body(ctx, w))] });
  const { id } = await mill.enqueue("workflow");
  await Promise.all([mill.drain(), w.clock.advance(5)]);
  expect(w.logs).toMatchObject([{ code: "misused_step", message: expect.stringMatching(message) }]);
  expect(w.logs[0].message).toContain(id);
});

test("a step that the budget put off is run though the handler did not await it", async () => {
  const w = world();
  const ran = counter();
  const job = workflow(async (ctx) => {
    await ctx.step("slow", () => w.sleep(100));
    void ctx.step("audit", ran("audit"));
  });
  const mill = w.mill({ jobs: [job] });
  await mill.enqueue(job);
  await Promise.all([mill.drain("default", { budget: 50 }), w.clock.advance(100)]);
  expect([(await mill.drain()).succeeded, ran.counts]).toEqual([1, { audit: 1 }]);
});
