import { AsyncResource } from "node:async_hooks";
import { defineJob, MillraceError } from "millrace";
import { describe, expect, test } from "vitest";
import { all, reading, shown, valuesOf } from "../support/streams.ts";
import { failure, never, range, world } from "../support/world.ts";

const fastForward = { fastForward: true };

async function outputOf(options, between) {
  const w = world();
  const job = defineJob({ name: "answer", ...options });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.runUntilIdle(fastForward);
  await between?.(mill, id);
  await mill.runUntilIdle(fastForward);
  return { chunks: await all(mill.output(id)), mill, id, logs: w.logs };
}

describe("reading", () => {
  test("a later reader gets every value as it was emitted, and resumes from any offset", async () => {
    const values = ["a\nb", "", null, 0, { list: ["\u0000", "\ud800", "😀'\\"] }];
    const { chunks, mill, id } = await outputOf({
      run(_, ctx) {
        for (const value of [...values, undefined]) ctx.emit(value);
      },
    });
    expect(valuesOf(chunks)).toEqual(values);
    for (const [index, { offset }] of chunks.entries())
      expect(await all(mill.output(id, { after: offset }))).toEqual(chunks.slice(index + 1));
    expect(await all(mill.output(id, { after: 1e9 }))).toEqual([]);
  });

  test("1,000 tokens over 10 seconds reach readers here and elsewhere in time, in about 100 writes", async () => {
    const w = world();
    const calls = { append: 0, readStream: 0 };
    const counting = (operation, _, proceed) => {
      calls[operation]++;
      return proceed();
    };
    const job = defineJob({
      name: "answer",
      async run(_, ctx) {
        for (const token of range(1000)) {
          await ctx.emit({ token, at: w.clock.now() });
          await w.sleep(10);
        }
      },
    });
    const [consumer, elsewhere] = [
      w.intercepted(counting, { jobs: [job] }),
      w.intercepted(counting),
    ];
    const { id } = await consumer.enqueue(job);
    const follow = async (mill) => {
      const seen = [];
      for await (const { value } of mill.output(id))
        seen.push([value.token, w.clock.now() - value.at]);
      return seen;
    };
    const readers = [consumer, ...range(20).map(() => elsewhere)].map(follow);
    const stalled = elsewhere.output(id);
    const first = stalled.next();
    const draining = consumer.drain();
    await w.clock.advance("11s");
    await draining;
    for (const seen of await Promise.all(readers)) {
      expect(seen.map(([token]) => token)).toEqual(range(1000));
      expect(Math.max(...seen.map(([, delay]) => delay))).toBeLessThanOrEqual(200);
    }
    expect(calls.append).toBeLessThan(105);
    // Each mill polls once for all its readers.
    expect(calls.readStream).toBeLessThan(350);
    const late = [(await first).value, ...(await all(stalled))];
    expect(late.map(({ value }) => value.token)).toEqual(range(1000));
  });

  test("a reader that falls behind what is held in memory reads on from the store", async () => {
    const w = world();
    const job = defineJob({
      name: "answer",
      async run(_, ctx) {
        for (const index of range(30)) await ctx.emit([index, "x".repeat(100_000)]);
      },
    });
    const mill = w.mill({ jobs: [job] });
    const { id } = await mill.enqueue(job);
    const [quick, slow] = [reading(mill.output(id)), mill.output(id)];
    const first = slow.next();
    await w.clock.advance(0);
    await mill.drain();
    await quick.ended;
    for (const chunks of [quick.chunks, [(await first).value, ...(await all(slow))]])
      expect(chunks.map(({ value }) => value[0])).toEqual(range(30));
  });

  test("it ends on an abort, a cancel or a close, and at once with follow: false", async () => {
    const w = world();
    const job = defineJob({
      name: "answer",
      run: (_, ctx) => ctx.emit("a").then(() => ctx.waitFor("go")),
    });
    const [mill, other] = [w.mill({ jobs: [job] }), w.mill()];
    const { id } = await mill.enqueue(job);
    await mill.runUntilIdle();
    expect(valuesOf(await all(mill.output(id, { follow: false })))).toEqual(["a"]);
    const stop = new AbortController();
    const aborted = reading(mill.output(id, { signal: stop.signal }));
    const [cancelled, closed] = [mill, other].map((each) => reading(each.output(id)));
    await w.clock.advance("5s");
    stop.abort();
    expect(await aborted.ended).toBeUndefined();
    await other.close();
    expect(await closed.ended).toMatchObject({ code: "closed" });
    expect(cancelled.hasEnded).toBe(false);
    await mill.cancel(id);
    expect(await cancelled.ended).toBeUndefined();
  });

  test("an unknown job and bad options are refused", async () => {
    const { mill, id } = await outputOf({ run() {} });
    for (const unknown of ["nonsense", `${"0".repeat(23)}_nowhere`])
      expect(await failure(all(mill.output(unknown)))).toMatchObject({ code: "job_not_found" });
    for (const options of [{ after: -1 }, { after: "3" }, { offset: 3 }, { signal: true }])
      expect(await failure(all(mill.output(id, options)))).toMatchObject({
        code: "invalid_option",
      });
  });
});

describe("running again", () => {
  test("a retried attempt starts over", async () => {
    const { chunks } = await outputOf({
      run(_, ctx) {
        for (const word of ["a", "b"]) ctx.emit(word + ctx.attempt);
        if (ctx.attempt < 3) throw new Error("The model hung up.");
      },
    });
    expect(chunks.map(({ value, attempt, startsOver }) => [value, attempt, startsOver])).toEqual([
      ["a1", 1, undefined],
      ["b1", 1, undefined],
      ["a2", 2, true],
      ["b2", 2, undefined],
      ["a3", 3, true],
      ["b3", 3, undefined],
    ]);
    expect(shown(chunks)).toEqual(["a3", "b3"]);
  });

  test("replays repeat nothing, wherever the handler emits", async () => {
    let runs = 0;
    const { chunks } = await outputOf(
      {
        async run(_, ctx) {
          await ctx.emit(`run ${++runs}`);
          await ctx.step("draft", () => ctx.emit("draft"));
          await Promise.all(
            [2000, 1000].map(async (ms) => {
              await ctx.sleep(`nap ${ms}`, ms);
              await ctx.emit(`slept ${ms}`);
            }),
          );
          const approval = ctx.waitFor("approved");
          await ctx.emit("waiting");
          await approval;
          await ctx.emit("done");
        },
      },
      (mill, id) => mill.signal(id, "approved"),
    );
    expect(runs).toBe(4);
    expect(valuesOf(chunks)).toEqual([
      "run 1",
      "draft",
      "slept 1000",
      "slept 2000",
      "waiting",
      "done",
    ]);
    expect(chunks.some(({ startsOver }) => startsOver)).toBe(false);
  });

  test.each([0, 300])(
    "branches that end %i ms apart and await progress before they emit are not repeated",
    async (apart) => {
      const { chunks, logs } = await outputOf({
        async run(_, ctx) {
          const branch = async (n) => {
            await ctx.sleep(`nap ${n}`, n * apart);
            await ctx.step(`item ${n}`, () => n);
            await ctx.emit(`${n} done`);
            await ctx.progress(n);
            await ctx.emit(n);
            await ctx.progress(-n);
            await ctx.emit(`${n} again`);
          };
          await Promise.all(range(4).map(branch));
          await ctx.sleep("rest", "1h");
        },
      });
      const once = range(4).flatMap((n) => [n, `${n} again`, `${n} done`]);
      expect([valuesOf(chunks).sort(), shown(chunks).sort()]).toEqual([once, once]);
      expect(logs).toEqual([]);
    },
  );

  test("an emit that a replay could not place is reported", async () => {
    const w = world();
    const job = defineJob({
      name: "answer",
      async run(_, ctx) {
        const approval = ctx.waitFor("approved");
        await w.sleep(100);
        ctx.emit("asked");
        await approval;
      },
    });
    const mill = w.mill({ jobs: [job] });
    await mill.enqueue(job);
    await Promise.all([mill.drain(), w.clock.advance("1s")]);
    expect(w.logs).toMatchObject([{ message: expect.stringContaining("beside a pending step") }]);
  });

  test("a retried step starts over, and the step beside it does not", async () => {
    const { chunks } = await outputOf({
      async run(_, ctx) {
        const speak = (name, tries) =>
          ctx.step(name, async ({ attempt }) => {
            for (const index of range(2)) await ctx.emit(`${name}${attempt}.${index}`);
            if (attempt < tries) throw new Error("The model hung up.");
          });
        const steps = [speak("a", 1), speak("b", 2)];
        ctx.emit("both begun");
        await Promise.all(steps);
      },
    });
    expect(shown(chunks).sort()).toEqual(["a1.0", "a1.1", "b2.0", "b2.1", "both begun"]);
    expect(chunks.filter(({ startsOver }) => startsOver)).toMatchObject([
      { step: "b", attempt: 2 },
    ]);
    expect(chunks.find(({ value }) => value === "both begun").step).toBeUndefined();
  });

  test("after the last step, a retry starts over only from there", async () => {
    const { chunks } = await outputOf({
      async run(_, ctx) {
        ctx.emit("looking");
        await ctx.step("look", () => 1);
        ctx.emit(`answer ${ctx.attempt}`);
        if (ctx.attempt === 1) throw new Error("The model hung up.");
      },
    });
    expect(valuesOf(chunks)).toEqual(["looking", "answer 1", "answer 2"]);
    expect(shown(chunks)).toEqual(["looking", "answer 2"]);
  });

  test("a rerun from a step starts that step over, and each continuation adds its own", async () => {
    let drafts = 0;
    const rerun = await outputOf(
      {
        async run(_, ctx) {
          ctx.emit("start");
          await ctx.step("draft", () => ctx.emit(`draft ${++drafts}`));
        },
      },
      (mill, id) => mill.retry(id, { fromStep: "draft" }),
    );
    expect(shown(rerun.chunks)).toEqual(["start", "draft 2"]);
    const loop = await outputOf({
      async run(turn = 0, ctx) {
        ctx.emit(`turn ${turn}`);
        await ctx.step("reply", () => ctx.emit(`reply ${turn}`));
        if (turn < 1) return ctx.continueAs(turn + 1);
      },
    });
    expect(shown(loop.chunks)).toEqual(["turn 0", "reply 0", "turn 1", "reply 1"]);
  });

  test("what the handler emits after a step starts over when that step is run again", async () => {
    let drafts = 0;
    const { chunks } = await outputOf(
      {
        async run(_, ctx) {
          ctx.emit("start");
          ctx.emit(`draft ${await ctx.step("draft", () => ++drafts)}`);
          await ctx.sleep("nap", "1s");
          ctx.emit("end");
        },
      },
      (mill, id) => mill.retry(id, { fromStep: "draft" }),
    );
    expect(shown(chunks)).toEqual(["start", "draft 2", "end"]);
  });

  test("a replay repeats none of a long run of awaited emits beside a wait", async () => {
    const { chunks } = await outputOf(
      {
        async run(_, ctx) {
          const approval = ctx.waitFor("approved");
          for (const line of range(300)) await ctx.emit(line);
          await approval;
          await ctx.sleep("nap", "1s");
          await ctx.emit("done");
        },
      },
      (mill, id) => mill.signal(id, "approved"),
    );
    expect(valuesOf(chunks)).toEqual([...range(300), "done"]);
  });

  test.each(["outside the job", "in an earlier step"])(
    "chunks from a connection that was opened %s belong to the step that is running",
    async (where) => {
      const w = world();
      // As with a socket, its callbacks run in the async context in which it was opened.
      const connect = () => {
        const opened = new AsyncResource("connection");
        return (onMessage) => w.sleep(10).then(() => opened.runInAsyncScope(onMessage));
      };
      let receive = connect();
      const job = defineJob({
        name: "answer",
        async run(_, ctx) {
          await ctx.step("connect", () => {
            if (where === "in an earlier step") receive = connect();
          });
          await ctx.step("ask", async ({ attempt }) => {
            await receive(() => ctx.emit(`try ${attempt}`));
            if (attempt === 1) throw new Error("The model hung up.");
          });
        },
      });
      const mill = w.mill({ jobs: [job] });
      const { id } = await mill.enqueue(job);
      for (const _ of range(2)) await Promise.all([mill.drain(), w.clock.advance("1m")]);
      expect(await all(mill.output(id))).toMatchObject([
        { value: "try 1", step: "ask" },
        { value: "try 2", step: "ask", startsOver: true },
      ]);
    },
  );

  test("a chunk that comes after its step has returned is reported", async () => {
    const { chunks, logs } = await outputOf({
      async run(_, ctx) {
        let emitLate = null;
        await ctx.step("ask", () => {
          emitLate = AsyncResource.bind(() => ctx.emit("late"));
        });
        emitLate();
      },
    });
    expect(chunks).toEqual([]);
    expect(JSON.stringify(logs)).toContain("after that step had returned");
  });

  test("the replay that undoes a dead run adds only what its undos emit", async () => {
    const { chunks } = await outputOf({
      retry: { attempts: 1 },
      async run(_, ctx) {
        await ctx.step("charge", () => 1, { undo: () => ctx.emit("refunded") });
        ctx.emit("shipping");
        throw new Error("No stock.");
      },
    });
    expect(valuesOf(chunks)).toEqual(["shipping", "refunded"]);
  });

  test("a step that has timed out can add no more", async () => {
    const w = world();
    const slowly =
      (ctx) =>
      async ({ attempt }) => {
        await w.sleep(attempt === 1 ? 1500 : 900);
        ctx.emit(`try ${attempt}`);
      };
    const job = defineJob({
      name: "answer",
      run: (_, ctx) => ctx.step("ask", slowly(ctx), { timeout: "1s", retry: { backoff: () => 0 } }),
    });
    const mill = w.mill({ jobs: [job] });
    const { id } = await mill.enqueue(job);
    await Promise.all([mill.drain(), w.clock.advance("5s")]);
    expect(valuesOf(await all(mill.output(id)))).toEqual(["try 2"]);
  });
});

describe("faults", () => {
  test("a consumer whose lease has passed to another cannot write", async () => {
    const w = world();
    let emitLate = null;
    const stale = defineJob({
      name: "answer",
      run(_, ctx) {
        ctx.emit("early");
        emitLate = ctx.emit;
        return never();
      },
    });
    const fresh = defineJob({ name: "answer", run: (_, ctx) => ctx.emit("fresh").then(never) });
    let isCutOff = false;
    const first = w.intercepted(
      (operation, _, proceed) => (isCutOff && operation !== "append" ? never() : proceed()),
      { jobs: [stale] },
    );
    const second = w.mill({ jobs: [fresh] });
    const { id } = await second.enqueue(fresh);
    first.drain().catch(() => {});
    await w.clock.advance("1s");
    isCutOff = true;
    await w.clock.advance("31s");
    second.drain();
    await w.clock.advance("1s");
    emitLate("late");
    await w.clock.advance("1s");
    isCutOff = false;
    const chunks = await all(second.output(id, { follow: false }));
    expect(valuesOf(chunks)).toEqual(["early", "fresh"]);
    expect(shown(chunks)).toEqual(["fresh"]);
  });

  test("a write whose reply is lost is stored once, and before its step is", async () => {
    const w = world();
    const order = [];
    const job = defineJob({
      name: "answer",
      run: (_, ctx) => ctx.step("ask", () => void range(3).map(ctx.emit)),
    });
    const mill = w.intercepted(
      async (operation, _, proceed) => {
        const reply = await proceed();
        if (operation === "append" || operation === "save") order.push(operation);
        if (order.join() === "append") throw new Error("The connection was reset.");
        return reply;
      },
      { jobs: [job] },
    );
    const { id } = await mill.enqueue(job);
    await Promise.all([mill.drain(), w.clock.advance("1s")]);
    expect(order).toEqual(["append", "append", "save"]);
    expect(valuesOf(await all(mill.output(id)))).toEqual(range(3));
  });

  test.each([
    ["job", (ctx) => ctx.emit("a")],
    ["step", (ctx) => ctx.step("ask", () => ctx.emit("a"))],
  ])("a %s whose output the store rejects does not succeed with a hole in it", async (_, emit) => {
    const w = world();
    let rejections = 1;
    const job = defineJob({ name: "answer", run: (_, ctx) => emit(ctx) });
    const mill = w.intercepted(
      (operation, _, proceed) => {
        if (operation === "append" && rejections-- > 0)
          throw new MillraceError("store_failed", "No.");
        return proceed();
      },
      { jobs: [job] },
    );
    const { id } = await mill.enqueue(job);
    expect(await mill.drain()).toMatchObject({ retried: 1 });
    await w.clock.advance("1h");
    await mill.drain();
    expect(valuesOf(await all(mill.output(id)))).toEqual(["a"]);
  });

  test.each([
    ["a value", [2 ** 20], "The chunk is 1048578 bytes"],
    ["the stream", range(20).map(() => 1e6), "limit of 16"],
  ])(
    "when %s passes its limit, the job goes on and readers are told",
    { tags: "slow" },
    async (_, sizes, why) => {
      const w = world();
      let runs = 0;
      const job = defineJob({
        name: "answer",
        async run(_, ctx) {
          for (const size of [1, ...sizes, 2]) await ctx.emit("x".repeat(size));
          return ++runs;
        },
      });
      const mill = w.mill({ jobs: [job] });
      const { id } = await mill.enqueue(job);
      await mill.runUntilIdle();
      expect(await mill.result(id)).toBe(1);
      const reader = reading(mill.output(id));
      expect(await reader.ended).toMatchObject({
        code: "value_too_large",
        message: expect.stringContaining(why),
      });
      expect(reader.chunks.length).toBe(sizes.length === 1 ? 1 : 17);
      const resumed = all(mill.output(id, { after: reader.chunks.at(-1).offset }));
      expect(await failure(resumed)).toMatchObject({ code: "value_too_large" });
      expect(w.logs).toMatchObject([
        { level: "warn", jobId: id, message: expect.stringContaining(why) },
      ]);
    },
  );

  test.each([
    ["output", (ctx) => void ctx.emit("a")],
    ["logs", (ctx) => ctx.log.info("a")],
  ])(
    "a job that has returned does not time out while its %s wait for the store",
    async (_, add) => {
      const w = world();
      const job = defineJob({
        name: "answer",
        timeout: "2s",
        keepLogs: true,
        run: (_, ctx) => add(ctx),
      });
      const slowly = (operation, _, proceed) =>
        operation === "append" ? w.sleep(3000).then(proceed) : proceed();
      const mill = w.intercepted(slowly, { jobs: [job] });
      await mill.enqueue(job);
      const [report] = await Promise.all([mill.drain(), w.clock.advance("5s")]);
      expect(report).toMatchObject({ succeeded: 1, retried: 0 });
    },
  );

  test("with few store calls to spend, chunks wait and none is lost", async () => {
    const w = world();
    const job = defineJob({
      name: "answer",
      async run(_, ctx) {
        for (const token of range(30)) await Promise.all([ctx.emit(token), w.sleep(100)]);
      },
    });
    const mill = w.mill({ jobs: [job] });
    const { id } = await mill.enqueue(job);
    const [report] = await Promise.all([
      mill.drain("default", { maxStoreCalls: 8 }),
      w.clock.advance("4s"),
    ]);
    expect(report.storeCalls).toBeLessThanOrEqual(8);
    expect(valuesOf(await all(mill.output(id)))).toEqual(range(30));
  });

  test("the jobs of a batch each have their own output, and share a write", async () => {
    const w = world();
    let appends = 0;
    const job = defineJob({
      name: "embed",
      batch: { size: 3 },
      runBatch(jobs) {
        for (const { input, ctx } of jobs) ctx.emit(input);
      },
    });
    const count = (operation, _, proceed) => {
      appends += Number(operation === "append");
      return proceed();
    };
    const mill = w.intercepted(count, { jobs: [job] });
    const enqueued = await Promise.all(range(3).map((input) => mill.enqueue(job, input)));
    await mill.drain();
    for (const [index, { id }] of enqueued.entries())
      expect(valuesOf(await all(mill.output(id)))).toEqual([index]);
    expect(appends).toBe(1);
  });
});

describe("kept logs", () => {
  const run = async (_, ctx) => {
    const loop = {};
    loop.loop = loop;
    ctx.log.info("Starting", { big: 1n, error: new TypeError("No.") });
    await ctx.sleep("nap", "1s");
    await ctx.step("send", () => ctx.log.warn("x".repeat(9000), loop));
  };

  test("each line is kept once, apart from the output, and still goes to the logger", async () => {
    const { mill, id, chunks, logs } = await outputOf({ keepLogs: true, run });
    expect(chunks).toEqual([]);
    expect(await all(mill.logs(id))).toEqual([
      {
        offset: 1,
        attempt: 1,
        value: {
          level: "info",
          message: "Starting",
          fields: { big: "1", error: "TypeError: No." },
          at: expect.stringMatching(/^20.*Z$/),
        },
      },
      expect.objectContaining({
        step: "send",
        value: expect.objectContaining({
          message: "x".repeat(8000),
          fields: { fields: expect.stringContaining("not shown") },
        }),
      }),
    ]);
    expect(logs[0]).toMatchObject({ message: "Starting", jobId: id });
  });

  test.each([
    [undefined, undefined, 0],
    [true, undefined, 2],
    [true, false, 0],
  ])("with keepLogs %s on the mill and %s on the job", async (ofMill, ofJob, lines) => {
    const job = defineJob({ name: "answer", keepLogs: ofJob, run });
    const mill = world().mill({ jobs: [job], keepLogs: ofMill });
    const { id } = await mill.enqueue(job);
    await mill.runUntilIdle(fastForward);
    expect(await all(mill.logs(id))).toHaveLength(lines);
  });
});
