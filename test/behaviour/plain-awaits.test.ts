import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

const WOKEN = { code: "misused_step", message: expect.stringMatching(/must be woken/) };

/** Drains while the clock moves on by a second, and then until the drain has ended. */
async function drainAwhile(w, mill) {
  const draining = mill.drain();
  await w.clock.advance("1s");
  return draining;
}

/** Runs a job until it is suspended and its handler has gone on, and then once more. */
async function suspendAndResume(w, mill, job) {
  const { id } = await mill.enqueue(job);
  expect((await mill.drain()).suspended).toBe(1);
  await w.clock.advance("1s");
  expect((await mill.get(id)).state).toBe("ready");
  await drainAwhile(w, mill);
  return id;
}

test.each([
  ["after a step", (ctx) => ctx.step("first", () => {}).then(() => ctx.progress(1))],
  ["before any step", (ctx) => ctx.progress(1)],
])("awaiting progress %s keeps a run awake", async (_, report) => {
  const w = world();
  const ran = counter();
  const job = workflow((ctx) =>
    Promise.all([report(ctx).then(() => ctx.step("ask", ran("ask"))), ctx.waitFor("answer")]),
  );
  const mill = w.intercepted(
    async (operation, request, proceed) => {
      if (operation !== "save" && request?.extensions?.length > 0) await w.sleep(100);
      return proceed();
    },
    { jobs: [job] },
  );
  await mill.enqueue(job);
  expect([(await drainAwhile(w, mill)).suspended, ran.counts, w.logs]).toEqual([1, { ask: 1 }, []]);
});

test.each([
  ["a signal", (ctx) => ctx.waitFor("answer")],
  ["a time", (ctx) => ctx.sleep("pause", "7d")],
])("a run that waits for %s is woken for a step that its handler began late", async (_, wait) => {
  const w = world();
  const ran = counter();
  const job = workflow((ctx) => {
    const ask = async () => {
      await w.sleep(100);
      await ctx.progress("asking");
      await ctx.step("ask", ran("ask"));
    };
    return Promise.all([wait(ctx), ask()]);
  });
  const mill = w.mill({ jobs: [job] });
  const id = await suspendAndResume(w, mill, job);
  expect([await mill.get(id), ran.counts]).toMatchObject([{ state: "waiting" }, { ask: 1 }]);
  expect(w.logs).toMatchObject([WOKEN]);
});

test.each([
  ["returns", () => "late", { state: "succeeded", result: "late" }],
  ["throws", () => Promise.reject(new Error("No")), { state: "dead", error: { message: "No" } }],
])("a run whose handler %s after it was suspended ends so", async (_, end, outcome) => {
  const w = world();
  const job = workflow((ctx) => Promise.race([ctx.waitFor("answer"), w.sleep(100).then(end)]), {
    retry: { attempts: 1 },
  });
  const mill = w.mill({ jobs: [job] });
  expect(await mill.get(await suspendAndResume(w, mill, job))).toMatchObject(outcome);
});

test("every later replay waits for the plain await too, and so keeps the wait behind it", async () => {
  const w = world();
  const job = workflow((ctx) =>
    Promise.all([
      ctx.waitFor("never"),
      ctx.sleep("short", "1h"),
      w.sleep(100).then(() => ctx.sleep("long", "1d")),
    ]),
  );
  const mill = w.mill({ jobs: [job] });
  await suspendAndResume(w, mill, job);
  await w.clock.advance("1h");
  expect(await drainAwhile(w, mill)).toMatchObject({ suspended: 1, nextDueIn: expect.any(Number) });
  expect(w.logs).toHaveLength(1);
});

test("a wait that lost to a plain promise takes no signal on a replay", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    const early = await Promise.race([ctx.waitFor("ok"), w.sleep(100)]);
    return [early ?? "none", await ctx.waitFor("ok")];
  });
  const mill = w.mill({ jobs: [job] });
  const id = await suspendAndResume(w, mill, job);
  await mill.signal(id, "ok", "yes");
  await drainAwhile(w, mill);
  expect(await mill.result(id)).toEqual(["none", "yes"]);
});

test("a wait that lost, and is awaited again after a plain await, wakes its run", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    const deadline = ctx.sleep("deadline", "1h");
    await Promise.race([deadline, ctx.step("quick", () => {})]);
    await Promise.race([ctx.waitFor("never"), w.sleep(100).then(() => deadline)]);
  });
  const mill = w.mill({ jobs: [job] });
  const id = await suspendAndResume(w, mill, job);
  await w.clock.advance("1h");
  await drainAwhile(w, mill);
  expect((await mill.get(id)).state).toBe("succeeded");
});

test("a handler that goes on before its suspension is stored is woken in the same drain", async () => {
  const w = world();
  const [ran, plain] = [counter(), Promise.withResolvers()];
  const job = workflow((ctx) =>
    Promise.all([ctx.sleep("pause", "7d"), plain.promise.then(() => ctx.step("ask", ran("ask")))]),
  );
  const delivered = Promise.withResolvers();
  const mill = w.intercepted(
    async (operation, request, proceed) => {
      if (operation === "deliver") return proceed().finally(delivered.resolve);
      if (request?.retries?.some(({ wait }) => wait)) {
        plain.resolve();
        await delivered.promise;
      }
      return proceed();
    },
    { jobs: [job] },
  );
  await mill.enqueue(job);
  expect([(await mill.drain()).suspended, ran.counts]).toEqual([2, { ask: 1 }]);
});

test("a drain does not end while it is waking a run", async () => {
  const w = world();
  const [ran, plain] = [counter(), Promise.withResolvers()];
  const job = workflow((ctx) =>
    Promise.all([ctx.waitFor("answer"), plain.promise.then(() => ctx.step("ask", ran("ask")))]),
  );
  const mill = w.intercepted(
    async (operation, request, proceed) => {
      if (operation === "deliver") await w.sleep(100);
      if (request?.retries?.some(({ wait }) => wait)) plain.resolve();
      return proceed();
    },
    { jobs: [job] },
  );
  await mill.enqueue(job);
  expect([(await drainAwhile(w, mill)).suspended, ran.counts]).toEqual([2, { ask: 1 }]);
});

test("a run that its closed mill cannot wake is reported", async () => {
  const w = world();
  const job = workflow((ctx) => Promise.race([ctx.waitFor("answer"), w.sleep(100)]));
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  await mill.close();
  await w.clock.advance(100);
  expect(w.logs).toMatchObject([
    WOKEN,
    { message: expect.stringContaining(`${id}) could not be`) },
  ]);
});

test("a plain await that outlasts the job's timeout fails the job", async () => {
  const w = world();
  const job = workflow((ctx) => Promise.race([ctx.waitFor("answer"), w.sleep(900)]), {
    timeout: 500,
    retry: { attempts: 1 },
  });
  const mill = w.mill({ jobs: [job] });
  const id = await suspendAndResume(w, mill, job);
  expect(await mill.get(id)).toMatchObject({ state: "dead", error: { code: "timeout" } });
});

test("a replay that takes another path is suspended in the end, and the next does not wait", async () => {
  const w = world();
  let replays = 0;
  const job = workflow(async (ctx) => {
    const flaky = replays++ === 0 ? w.sleep(100).then(() => Promise.reject(new Error())) : null;
    await Promise.all([
      ctx.waitFor("answer"),
      Promise.resolve(flaky).then(() => ctx.step("ask", () => {})),
    ]);
  });
  const mill = w.mill({ jobs: [job] });
  const id = await suspendAndResume(w, mill, job);
  await mill.signal(id, "answer");
  await mill.drain();
  expect([(await mill.get(id)).state, replays]).toEqual(["succeeded", 3]);
});

test("in a test mill, awaiting the mill beside a wait is reported as in production, and finishes", async () => {
  const w = world();
  const job = workflow((ctx) =>
    Promise.race([
      ctx.waitFor("never"),
      ctx
        .step("first", () => {})
        .then(() => mill.get(ctx.id))
        .then(() => ctx.step("second", () => "done")),
    ]),
  );
  const mill = w.mill({ jobs: [job] });
  expect([await finished(mill, job), w.logs]).toMatchObject([{ result: "done" }, [WOKEN]]);
});

const REPEATED = { code: "misused_step", message: expect.stringMatching(/the name "charge" in/) };

test("a name that branches use after a plain await is reported", async () => {
  const w = world();
  const job = workflow((ctx) =>
    Promise.all(
      [10, 20].map(async (ms) => {
        await w.sleep(ms);
        return await ctx.step("charge", () => ms);
      }),
    ),
  );
  const mill = w.mill({ jobs: [job] });
  await mill.enqueue(job);
  await drainAwhile(w, mill);
  expect(w.logs).toMatchObject([REPEATED]);
});

test("so is one that a replay reaches in another order", async () => {
  const w = world();
  const delays = [10, 20, 20, 10];
  const job = workflow(async (ctx) => {
    const branch = async (user) => {
      await w.sleep(delays.shift());
      await ctx.step(`find ${user}`, () => {});
      await ctx.step("charge", () => user);
    };
    await Promise.all(["ada", "bob"].map(branch));
    await ctx.waitFor("send");
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await drainAwhile(w, mill);
  await mill.signal(id, "send");
  await drainAwhile(w, mill);
  expect(w.logs).toMatchObject([REPEATED]);
});

test("loops and maps that keep their order are not reported, whatever they await", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    const loop = async () => {
      for (const n of range(3)) {
        await w.sleep(10);
        await ctx.step("page", () => n);
        await ctx.progress(n);
      }
    };
    await loop();
    await Promise.all([loop(), w.sleep(1)]);
    for (const _ of range(2)) {
      await w.sleep(10);
      await Promise.all(range(3).map((n) => ctx.step("same", () => w.sleep(10 - n))));
    }
    await ctx.waitFor("send");
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await drainAwhile(w, mill);
  await mill.signal(id, "send");
  expect([(await drainAwhile(w, mill)).succeeded, w.logs]).toEqual([1, []]);
});
