import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

const DAY = 86_400_000;
const child = defineJob({ name: "child", run: () => "done" });

const RACES = {
  "Promise.race": (wait, sleep) => Promise.race([wait, sleep]),
  "Promise.any": (wait, sleep) => Promise.any([wait, sleep]),
  "a race of derived promises": (wait, sleep) =>
    Promise.race([wait.then((value) => ({ value })).finally(() => {}), sleep.then(() => "late")]),
  "a race with an async function": (wait, sleep) =>
    Promise.race([wait, (async () => await sleep)()]),
  "a race written by hand": (wait, sleep) =>
    new Promise((resolve, reject) => {
      for (const each of [wait, sleep]) each.then(resolve, reject);
    }),
};

test.each(Object.keys(RACES).flatMap((name) => [false, true].map((isLate) => [name, isLate])))(
  "a wait that lost %s leaves the signal to a later wait (resumed late: %s)",
  async (name, isLate) => {
    const w = world();
    const job = workflow(async (ctx) => {
      await RACES[name](ctx.waitFor("ok"), ctx.sleep("patience", "1h"));
      await ctx.sleep("cool-off", "1d");
      return ctx.waitFor("ok");
    });
    const mill = w.mill({ jobs: [job] });
    const { id } = await mill.enqueue(job);
    await mill.drain();
    await w.clock.advance("2h");
    if (!isLate) await mill.drain();
    await mill.signal(id, "ok", "yes");
    await mill.runUntilIdle({ fastForward: true });
    expect([await mill.result(id), w.logs]).toEqual(["yes", []]);
  },
);

test.each(Object.keys(RACES))("a wait can win %s, on every replay", async (name) => {
  const winners = [];
  const job = workflow(async (ctx) => {
    const won = await RACES[name](ctx.waitFor("ok"), ctx.sleep("patience", "1d"));
    winners.push(won.value ?? won);
    await ctx.sleep("pause", "2d");
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  await mill.signal(id, "ok", "yes");
  await mill.runUntilIdle({ fastForward: true });
  expect((await mill.get(id)).state).toBe("succeeded");
  expect(new Set(winners)).toEqual(new Set(["yes"]));
});

test("of two signals that have both come, a race takes only the first", async () => {
  const job = workflow(async (ctx) => [
    await Promise.race([ctx.waitFor("a"), ctx.waitFor("b")]),
    await ctx.waitFor("a"),
  ]);
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  for (const name of ["b", "a"]) await mill.signal(id, name, name);
  await mill.drain();
  expect(await mill.result(id)).toEqual(["b", "a"]);
});

test("a wait that lost to a step's failure takes no signal", async () => {
  const job = workflow(async (ctx) => {
    const failing = ctx.step("fail", () => Promise.reject(new Error("No")), {
      retry: { attempts: 1 },
    });
    await Promise.race([ctx.waitFor("ok"), failing]).catch(() => {});
    await ctx.sleep("pause", "1h");
    return ctx.waitFor("ok");
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  await mill.signal(id, "ok", "yes");
  await mill.runUntilIdle({ fastForward: true });
  expect(await mill.result(id)).toBe("yes");
});

test.each([
  ["sleep", (ctx) => ctx.sleep("give up", "7d")],
  ["waitFor", (ctx) => ctx.waitFor("stop", { timeout: "7d" })],
  ["call", (ctx) => ctx.call("slow", child, undefined, { delay: "7d" })],
])("a %s that lost does not suspend a run that awaits something else", async (_, loser) => {
  const w = world();
  const job = workflow(async (ctx) => {
    await Promise.race([ctx.step("quick", () => {}), loser(ctx)]);
    await w.sleep(10);
    return ctx.step("send", () => "sent");
  });
  const mill = w.mill({ jobs: [job, child] });
  const { id } = await mill.enqueue(job);
  const [report] = await Promise.all([mill.drain(), w.clock.advance(10)]);
  expect([report.suspended, await mill.result(id), w.logs]).toEqual([0, "sent", []]);
});

test("a run is woken neither by the time nor by the signal of a wait that lost", async () => {
  const job = workflow(async (ctx) => {
    const losers = [ctx.sleep("give up", "1h"), ctx.waitFor("stop", { timeout: "2h" })];
    await Promise.race([ctx.step("quick", () => {}), ...losers]);
    await ctx.sleep("pause", "1d");
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  expect((await mill.drain()).nextDueIn).toBe(DAY);
  await mill.signal(id, "stop");
  expect((await mill.get(id)).state).toBe("waiting");
});

test("a wait and a deadline that are raced in a loop work in every round", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    const approved = ctx.waitFor("ok");
    const deadline = ctx.sleep("deadline", "60h").then(() => "expired");
    for (let round = 0; ; round++) {
      const outcome = await Promise.race([approved, deadline, ctx.sleep("remind", "23h")]);
      if (outcome) return [outcome, round];
      await ctx.sleep("rest", "1h");
    }
  });
  const mill = w.mill({ jobs: [job] });
  const [signalled, ignored] = await mill.enqueueMany(job, range(2));
  await mill.drain();
  await w.clock.advance("23h");
  await mill.drain();
  await w.clock.advance("30m");
  await mill.signal(signalled.id, "ok", "yes");
  await mill.runUntilIdle({ fastForward: true });
  expect(await mill.result(signalled.id)).toEqual(["yes", 1]);
  expect([await mill.result(ignored.id), w.logs]).toEqual([["expired", 2], []]);
});

test("a wait that lost is not lost while something else awaits it, or once something does", async () => {
  const job = workflow(async (ctx) => {
    const [early, late] = [ctx.waitFor("early"), ctx.waitFor("late")];
    const branch = (async () =>
      ctx.step(
        "note",
        (
          (value) => () =>
            value
        )(await early),
      ))();
    await Promise.race([early, late, ctx.step("quick", () => {})]);
    return [await branch, await late];
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await finished(mill, job);
  for (const name of ["early", "late"]) {
    await mill.signal(id, name, name);
    await mill.drain();
  }
  expect(await mill.result(id)).toEqual(["early", "late"]);
});

test("a wait that lost to a branch which reports progress takes no signal on a replay", async () => {
  const job = workflow(async (ctx) => {
    const work = async () => {
      await ctx.step("work", () => {});
      await ctx.progress("worked");
      return "finished";
    };
    return [await Promise.race([ctx.waitFor("ok"), work()]), await ctx.waitFor("ok")];
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await finished(mill, job);
  await mill.signal(id, "ok", "yes");
  await mill.drain();
  expect(await mill.result(id)).toEqual(["finished", "yes"]);
});

test("quick steps do not keep a raced wait from a signal that has come", async () => {
  const job = workflow(async (ctx) => {
    const stop = ctx.waitFor("stop");
    for (const round of range(20))
      if (await Promise.race([ctx.step("work", () => {}), stop])) return round;
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.signal(id, "stop", true);
  await mill.drain();
  expect(await mill.result(id)).toBe(0);
});

test.each(["all", "allSettled"])("Promise.%s is no race, and saves together", async (name) => {
  const calls = counter();
  const job = workflow(async (ctx) => {
    const all = await Promise[name]([
      ctx.step("one", () => 0),
      ...range(9).map(() => ctx.waitFor("n")),
    ]);
    return all.map((each) => each.value ?? each);
  });
  const mill = world().intercepted((operation, _, proceed) => calls(operation, proceed)(), {
    jobs: [job],
  });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  for (const n of range(9)) await mill.signal(id, "n", n + 1);
  calls.counts.save = 0;
  await mill.drain();
  expect([(await mill.get(id)).result, calls.counts.save]).toEqual([range(10), 1]);
});

test("a branch that awaits its progress stays the winner once the deadline has passed", async () => {
  const job = workflow(async (ctx) => {
    const render = async () => {
      await ctx.step("draft", () => {});
      await ctx.progress("drafted");
      return ctx.step("render", () => "pdf");
    };
    const winner = await Promise.race([render(), ctx.sleep("give up", "1h")]);
    for (const _ of range(2)) await ctx.sleep("rest", "2h");
    return winner;
  });
  expect((await finished(world().mill({ jobs: [job] }), job)).result).toBe("pdf");
});

test("branches that await their progress keep a repeated name's results, and are not reported", async () => {
  const job = workflow(async (ctx) => {
    const branches = range(3).map(async (item) => {
      await ctx.step("load", () => {});
      await ctx.progress(item);
      return await ctx.step("save", () => item);
    });
    const saved = await Promise.all(branches);
    await ctx.sleep("rest", "1h");
    return saved;
  });
  const w = world();
  expect((await finished(w.mill({ jobs: [job] }), job)).result).toEqual(range(3));
  expect(w.logs.filter(({ code }) => code === "misused_step")).toEqual([]);
});

const approval = async (ctx) => ({ value: await ctx.waitFor("ok") });

/** Runs `first`, whose signal comes while it cools off, and then a second wait for that signal. */
async function signalWhileCoolingOff(first) {
  const w = world();
  const job = workflow(async (ctx) => {
    await first(ctx, () => ctx.sleep("cool-off", "1d"));
    await ctx.waitFor(["stop", "ok"]);
    await ctx.sleep("pause", "1h");
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  await w.clock.advance("2h");
  await mill.drain();
  for (const value of ["first", "second"]) {
    await mill.signal(id, "ok", value);
    await mill.runUntilIdle({ fastForward: true });
  }
  expect((await mill.get(id)).state).toBe("succeeded");
  return w.logs;
}

test.each([
  ["an async function", approval],
  ["another race", (ctx) => Promise.race([ctx.waitFor("ok"), ctx.waitFor("no")])],
  ["a Promise.all", (ctx) => Promise.all([ctx.waitFor("ok"), ctx.waitFor("too")])],
])("a signal taken by a wait that lost inside %s is reported once", async (_, wait) => {
  const logs = await signalWhileCoolingOff(async (ctx, coolOff) => {
    await Promise.race([wait(ctx), ctx.sleep("patience", "1h")]);
    await coolOff();
  });
  expect(logs).toHaveLength(1);
  expect(JSON.stringify(logs[0])).toMatch(/waits for \\"ok\\" again.*lost a race/);
});

test.each(
  Object.entries({
    "is raced again": async (ctx, coolOff) => {
      const approved = approval(ctx);
      await Promise.race([approved, ctx.sleep("patience", "1h")]);
      await Promise.race([approved, coolOff()]);
    },
    "runs beside other steps": (ctx, coolOff) =>
      Promise.all([approval(ctx), ctx.sleep("patience", "1h"), coolOff()]),
    "runs beside a race": (ctx) =>
      Promise.all([approval(ctx), Promise.race([ctx.sleep("a", "1h"), ctx.sleep("b", "9h")])]),
    "lost in plain sight, and is then awaited": async (ctx, coolOff) => {
      const wait = ctx.waitFor("ok");
      await Promise.race([wait, ctx.sleep("patience", "1h")]);
      await Promise.all([wait, coolOff()]);
    },
  }),
)("a signal taken by a wait that %s is not reported", async (_, first) => {
  expect(await signalWhileCoolingOff(first)).toEqual([]);
});
