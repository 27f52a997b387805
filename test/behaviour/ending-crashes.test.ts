/** @module-tag slow */
import { expect, test } from "vitest";
import { emptyDatabase } from "#store";
import { runUntilCrash } from "../support/crashes.ts";
import { workflow } from "../support/workflows.ts";
import { world } from "../support/world.ts";

function jobsFor(write) {
  const undoable = (ctx, what) =>
    ctx.step(what, (step) => write(step, what), {
      undo: (_, step) => write(step, `${what} undone`),
    });
  const seat = async (ctx, tag) => {
    await undoable(ctx, `${tag} seat`);
    await ctx.waitFor("never");
  };
  const trip = async (ctx, tag) => {
    await undoable(ctx, `${tag} charge`);
    await ctx.call("seat", "seat", tag);
  };
  const meter = async (ctx, { tag, total }) => {
    const amount = await ctx.waitFor("add");
    await ctx.step("note", (step) => write(step, `${tag} add ${amount}`));
    return amount === 0 ? total : ctx.continueAs({ tag, total: total + amount });
  };
  const report = async (ctx, tag) => {
    await ctx.step("fetch", (step) => write(step, `${tag} fetch`));
    await ctx.step("render", (step) => write(step, `${tag} render`));
    return "sent";
  };
  return [
    workflow(seat, { name: "seat", queue: "far" }),
    ...Object.entries({ trip, meter, report }).map(([name, body]) => workflow(body, { name })),
  ];
}

/** `ask` is what an operator does, and does again if the process died before it was answered. */
const ENDINGS = {
  "a cancel with undo": {
    start: (mill, tag) => mill.enqueue("trip", tag),
    ask: (mill, id) => mill.cancel(id, { undo: true }),
    isUnasked: ({ state }) => state === "waiting",
    end: { state: "cancelled" },
    writes: ["charge", "charge undone", "seat", "seat undone"],
    calls: ["cancel", "outbox", "save", "deliver"],
  },
  continueAs: {
    start: (mill, tag) => mill.enqueue("meter", { tag, total: 0 }),
    async ask(mill, id) {
      for (const amount of [1, 2, 0])
        await mill.signal(id, "add", amount, { idempotencyKey: `${amount}` });
    },
    isUnasked: () => true,
    end: { state: "succeeded", result: 3 },
    writes: ["add 0", "add 1", "add 2"],
    calls: ["continueAs", "deliver"],
  },
  "a retry from a step": {
    start: (mill, tag) => mill.enqueue("report", tag),
    ask: (mill, id) => mill.retry(id, { fromStep: "render" }),
    isUnasked: ({ finishedAt }, before) => Number(finishedAt) === Number(before.finishedAt),
    end: { state: "succeeded", result: "sent" },
    writes: ["fetch", "render", "render"],
    calls: ["reopen", "journal"],
  },
};

const CASES = Object.keys(ENDINGS).flatMap((name) =>
  ["before", "after"].map((when) => [when, name]),
);

test.each(CASES)("a crash %s each store call of %s gives the same ending", async (when, name) => {
  const { start, ask, isUnasked, end, writes, calls } = ENDINGS[name];
  const open = emptyDatabase();
  const [w, app, effects] = [world(open), await open.app?.(), new Map()];
  const write = (step, what) => {
    if (app) step.writeOnSuccess([app.db.insert(app.ledger).values({ what })]);
    // Without a database step, an effect is once for each idempotency key.
    effects.set(step.idempotencyKey, what);
  };
  const jobs = jobsFor(write);
  const survivor = w.mill({ jobs });
  const [crashes, tried] = [[], new Set()];
  for (let run = 1; run < 100; run++) {
    const { id } = await start(survivor, `${run}`);
    await survivor.runUntilIdle();
    const before = await survivor.get(id);
    await w.clock.advance(1);
    const diedAt = await runUntilCrash(open, w, jobs, tried, when, async (victim) => {
      await ask(victim, id);
      await victim.runUntilIdle({ fastForward: true });
    });
    if (isUnasked(await survivor.get(id), before)) await ask(survivor, id);
    await survivor.runUntilIdle({ fastForward: true });
    expect(await survivor.get(id), `run ${run}, ${diedAt}`).toMatchObject({
      ...end,
      errors: [],
    });
    crashes.push(diedAt);
    if (!diedAt) break;
  }
  expect(crashes.at(-1)).toBeUndefined();
  expect(crashes).toEqual(expect.arrayContaining(calls));
  expect((await survivor.list({ limit: 1000 })).jobs.filter((job) => !job.finishedAt)).toEqual([]);
  const expected = crashes
    .flatMap((_, index) => writes.map((what) => `${index + 1} ${what}`))
    .sort();
  expect([...effects.values()].sort()).toEqual(expected);
  if (app) expect(await app.entries()).toEqual(expected);
});
