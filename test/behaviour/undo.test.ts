import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { never, range, world } from "../support/world.ts";

const refuse = (message) => () => Promise.reject(new PermanentError(message));

test("undos run last first, with retries, before the job is dead of its own error", async () => {
  const [events, failures] = [[], []];
  const undo = (result, { attempt }) => {
    events.push(`${result} ${attempt}`);
    if (result === "hotel" && attempt === 1) throw new Error("Busy");
    if (result === "car") throw new PermanentError("Too late");
    return new Map();
  };
  const book = defineJob({ name: "book", queue: "far", run: (what) => what });
  const letter = defineJob({ name: "letter", run: ({ error }) => void events.push(error.message) });
  const job = workflow(
    async (ctx) => {
      await ctx.step("book", () => "flight", { undo });
      await ctx.call("book", book, "hotel", { undo });
      await ctx.step("book", () => "car", { undo });
      await ctx.step("pay", refuse("Declined"), { undo });
      await ctx.step("never", () => events.push("never"), { undo });
    },
    { deadLetter: letter },
  );
  const hooks = { onFailure: ({ error, willRetry }) => failures.push([error.message, willRetry]) };
  const mill = world().mill({ jobs: [job, book, letter], hooks });
  const dead = await finished(mill, job);
  expect(events).toEqual(["car 1", "hotel 1", "hotel 2", "flight 1", "Declined"]);
  expect(dead).toMatchObject({ state: "dead", attempt: 1, errors: [{ message: "Declined" }] });
  expect(failures).toEqual([["Declined", false]]);
  const undos = (await mill.steps(dead.id)).filter(({ kind }) => kind === "undo");
  expect(undos.map(({ state }) => state)).toEqual(["failed", "succeeded", "succeeded"]);
});

test("nothing is undone while the job has attempts left, nor if it is cancelled", async () => {
  const ran = counter();
  const job = workflow(async (ctx, waits) => {
    await ctx.step("book", () => {}, { undo: ran("undo") });
    if (waits) await ctx.waitFor("never");
    if (ctx.attempt < 3) throw new Error("Not yet");
  });
  const mill = world().mill({ jobs: [job] });
  expect((await finished(mill, job, false)).state).toBe("succeeded");
  await mill.cancel((await finished(mill, job, true)).id);
  await mill.runUntilIdle({ fastForward: true });
  expect(ran.counts).toEqual({});
});

test("a step that finishes after its sibling has failed is undone too", async () => {
  const w = world();
  const ran = counter();
  const job = workflow((ctx) =>
    Promise.all([
      ctx.step("slow", () => w.sleep(100), { undo: ran("undo") }),
      ctx.step("bad", refuse("No")),
    ]),
  );
  const mill = w.mill({ jobs: [job] });
  await mill.enqueue(job);
  const [report] = await Promise.all([mill.drain(), w.clock.advance(100)]);
  expect([report.dead, ran.counts]).toEqual([1, { undo: 1 }]);
});

test("a workflow that times out, or keeps crashing its consumer, is undone", async () => {
  const w = world();
  const ran = counter();
  const job = workflow(
    async (ctx, how) => {
      await ctx.step("book", () => {}, { undo: ran(how) });
      await (how === "hangs" ? never() : ctx.sleep("pause", 1));
      await ctx.step("crash", ran("crash"));
    },
    { timeout: "1s", retry: { attempts: 1 } },
  );
  const mill = w.mill({ jobs: [job] });
  const hangs = await mill.enqueue(job, "hangs");
  await Promise.all([mill.drain(), w.clock.advance("5s")]);
  const crashes = await mill.enqueue(job, "crashes");
  await mill.drain();
  for (const _ of range(4)) await w.clock.advance("30s").then(() => w.abandon());
  await w.clock.advance("30s");
  await mill.runUntilIdle();
  expect((await mill.get(hangs.id)).error.code).toBe("timeout");
  expect((await mill.get(crashes.id)).error.code).toBe("crashed");
  expect(ran.counts).toEqual({ hangs: 1, crashes: 1 });
});

test("a retry goes on from the failed step, and redoes under a new key only what was undone", async () => {
  let isFixed = false;
  const [ran, keys] = [counter(), { hold: new Set(), ship: new Set() }];
  const job = workflow(async (ctx) => {
    await ctx
      .step("primary", ran("primary", refuse("Handled")))
      .catch(() => ctx.step("spare", ran("spare")));
    await ctx.step("hold", (step) => void keys.hold.add(step.idempotencyKey), {
      undo: ran("release"),
    });
    try {
      return await ctx.step("ship", (step) => {
        keys.ship.add(step.idempotencyKey);
        return isFixed ? "shipped" : refuse("No van")();
      });
    } catch (cause) {
      await ctx.step("alert", ran("alert"));
      throw new PermanentError("Could not ship", { cause });
    }
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await finished(mill, job);
  for (isFixed of [false, true]) {
    expect(await mill.retry(id)).toBe(true);
    await mill.runUntilIdle();
  }
  expect(await mill.result(id)).toBe("shipped");
  expect(ran.counts).toEqual({ primary: 1, spare: 1, release: 2, alert: 1 });
  expect([keys.hold.size, keys.ship.size]).toEqual([3, 1]);
});

test("a retry revives the child that failed, which goes on from its own failed step", async () => {
  let isFixed = false;
  const ran = counter();
  const child = workflow(
    async (ctx) => {
      await ctx.step("first", ran("first"));
      return ctx.step("second", () => (isFixed ? "done" : refuse("Broken")()));
    },
    { name: "child", queue: "far" },
  );
  const job = workflow((ctx) => ctx.call("child", child).catch(refuse("The child failed")));
  const mill = world().mill({ jobs: [job, child] });
  const { id } = await finished(mill, job);
  const states = [];
  for (isFixed of [false, true]) {
    await mill.dead.redrive(id);
    await mill.runUntilIdle();
    states.push((await mill.get(id)).state);
  }
  expect([states, ran.counts]).toEqual([["dead", "succeeded"], { first: 1 }]);
  expect(await mill.stats("far")).toMatchObject({ succeeded: 1, dead: 0 });
});

test("steps that are redone keep their first order, so parallel branches keep their own steps", async () => {
  const w = world();
  let isFixed = false;
  const shipped = [];
  const branch = async (ctx, name) => {
    await ctx.step("charge", () => w.sleep((name === "ann") === isFixed ? 20 : 10), { undo() {} });
    return ctx.step("ship", () =>
      name === "ann" || isFixed ? shipped.push(name) && name : refuse("No")(),
    );
  };
  const mill = w.mill({
    jobs: [workflow((ctx) => Promise.all(["ann", "bob"].map((name) => branch(ctx, name))))],
  });
  const { id } = await mill.enqueue("workflow");
  await Promise.all([mill.drain(), w.clock.advance(50)]);
  isFixed = await mill.retry(id);
  await Promise.all([mill.drain(), w.clock.advance(50)]);
  expect([await mill.result(id), shipped]).toEqual([
    ["ann", "bob"],
    ["ann", "bob"],
  ]);
});

test("a child that is still at work when its parent dies is waited for, and undone", async () => {
  const undone = [];
  const book = defineJob({
    name: "book",
    run: (what) => (what === "car" ? refuse("None")() : what),
  });
  const job = workflow((ctx) => {
    const options = { delay: "1h", undo: (what) => undone.push(what) };
    const calls = ["hotel", "car"].map((what) => ctx.call(what, book, what, options));
    return Promise.all([...calls, ctx.step("pay", refuse("Declined"))]);
  });
  const { state, error } = await finished(world().mill({ jobs: [job, book] }), job);
  expect([state, error, undone]).toMatchObject([
    "dead",
    { message: "Declined", step: "pay" },
    ["hotel"],
  ]);
});

test.each([
  [3, { undo: 1 }],
  [Infinity, {}],
])(
  "undoing is tried again through %d faults, and the job keeps its own error",
  async (faults, undone) => {
    const w = world();
    const ran = counter();
    const job = workflow(
      (ctx) => ctx.step("book", () => {}, { undo: ran("undo") }).then(refuse("Mine")),
      { retry: { attempts: 1 } },
    );
    let runs = 0;
    const middleware = [
      {
        run: (_, next) =>
          ++runs > 1 && runs <= faults + 1 ? Promise.reject(new Error("Blip")) : next(),
      },
    ];
    const dead = await finished(w.mill({ jobs: [job], middleware }), job);
    expect([dead, ran.counts]).toMatchObject([
      { state: "dead", attempt: 1, errors: [{ message: "Mine" }] },
      undone,
    ]);
    expect(w.logs.some(({ message }) => message.includes("given up"))).toBe(!ran.counts.undo);
  },
);

test("a run that is cancelled between a step's failure and its own death retries that step", async () => {
  let isFixed = false;
  const w = world();
  const other = w.mill();
  const job = workflow(async (ctx) => {
    const handled = await ctx
      .step("first", () => (isFixed ? "redone" : refuse("No")()))
      .catch(() => "handled");
    try {
      return [handled, await ctx.step("second", () => (isFixed ? "redone" : refuse("No")()))];
    } finally {
      if (!isFixed) await other.cancel(ctx.id);
    }
  });
  const mill = w.mill({ jobs: [job] });
  const { id, state } = await finished(mill, job);
  isFixed = await mill.retry(id);
  await mill.runUntilIdle();
  expect([state, await mill.result(id)]).toEqual(["cancelled", ["handled", "redone"]]);
});

test.each([
  ["always throws the same", () => Promise.reject(new Error("No tenant"))],
  ["always throws something new", () => Promise.reject(new Error(`${Math.random()}`))],
  ["refuses for good", () => Promise.reject(new PermanentError(`${Math.random()}`))],
  ["throws, then answers itself", ({ ctx }, calls) => calls > 3 || ctx.missing()],
])("a workflow is undone although middleware %s", async (_what, bar) => {
  const ran = counter();
  const job = workflow(
    async (ctx) => {
      await ctx.step("book", () => {}, { undo: ran("undo") });
      await ctx.sleep("pause", 1);
    },
    { retry: { attempts: 2 } },
  );
  let calls = 0;
  const middleware = [{ run: (running, next) => (++calls > 1 ? bar(running, calls) : next()) }];
  const ended = await finished(world().mill({ jobs: [job], middleware }), job);
  expect([ended.state, ran.counts]).toEqual(["dead", { undo: 1 }]);
});

test("undos wait for middleware that fails only for a while", async () => {
  let [calls, isInside] = [0, false];
  const seen = [];
  const job = workflow(async (ctx) => {
    await ctx.step("book", () => {}, { undo: () => seen.push(isInside) });
    throw new PermanentError("No");
  });
  const run = (_, next) => {
    if (++calls === 2) throw new Error("Busy");
    isInside = true;
    return next().finally(() => {
      isInside = false;
    });
  };
  await finished(world().mill({ jobs: [job], middleware: [{ run }] }), job);
  expect(seen).toEqual([true]);
});

test.each([
  ["an unstorable result", "invalid_value", () => 1n],
  ["a step's unstorable result", "step_failed", (ctx) => ctx.step("bad", () => 1n)],
  ["a misused step", "invalid_option", (ctx) => ctx.step("", () => {})],
  [
    "too many steps",
    "workflow_too_large",
    (ctx) => Promise.all(range(25_000).map(() => ctx.waitFor("never"))),
  ],
])("a workflow that dies of %s is undone, past its deadline too", async (_what, code, end) => {
  const ran = counter();
  const job = workflow(async (ctx) => {
    await ctx.step("book", () => {}, { undo: ran("undo") });
    await ctx.sleep("pause", "1h");
    return end(ctx);
  });
  const dead = await finished(world().mill({ jobs: [job] }), job, null, { expiresIn: "1m" });
  expect([dead.error.code, ran.counts]).toEqual([code, { undo: 1 }]);
});

test("the step that makes a workflow too large is undone with the rest", async () => {
  const ran = counter();
  const large = ran("step", () => "x".repeat(1_000_000));
  const job = workflow(async (ctx) => {
    for (const _ of range(20)) await ctx.step("large", large, { undo: ran("undo") });
  });
  const dead = await finished(world().mill({ jobs: [job] }), job);
  expect([dead.error.code, ran.counts]).toEqual(["workflow_too_large", { step: 17, undo: 17 }]);
});

test.each([
  ["its progress", (ctx) => ctx.progress("half")],
  ["a plain promise", () => new Promise((resolve) => setTimeout(resolve, 30))],
])("a step is undone though its branch awaits %s, and another fails first", async (_, pause) => {
  const ran = counter();
  const held = Promise.withResolvers();
  const job = workflow((ctx) => {
    const book = async () => {
      await ctx.step("look", () => {});
      await pause(ctx);
      await ctx.step("hold", () => held.resolve(), { undo: ran("release") });
    };
    return Promise.all([book(), ctx.step("pay", () => held.promise.then(refuse("declined")))]);
  });
  expect((await finished(world().mill({ jobs: [job] }), job)).state).toBe("dead");
  expect(ran.counts).toEqual({ release: 1 });
});
