import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { failure, world } from "../support/world.ts";

/** A run of three steps, which notes each one that it runs and its idempotency key. */
function report({ fails = () => false, undo } = {}) {
  const [ran, keys] = [[], []];
  const job = workflow(async (ctx) => {
    const step = (name) =>
      ctx.step(
        name,
        ({ idempotencyKey }) => {
          keys.push(idempotencyKey);
          if (fails(name)) throw new PermanentError("broken");
          return ran.push(name);
        },
        { undo: name === "fetch" ? undo : undefined },
      );
    return [await step("fetch"), await step("render"), await step("send")];
  });
  return { ran, keys, job, mill: world().mill({ jobs: [job] }) };
}

test("a run that succeeded runs that step and the later ones again, each time with new keys", async () => {
  const { ran, keys, job, mill } = report();
  const { id } = await finished(mill, job);
  for (const [fromStep, result] of [
    ["render", [1, 4, 5]],
    ["send", [1, 4, 6]],
    ["fetch", [7, 8, 9]],
  ]) {
    expect(await mill.retry(id, { fromStep })).toBe(true);
    expect(await mill.get(id)).toMatchObject({ state: "ready", result: undefined });
    await mill.runUntilIdle();
    expect(await mill.result(id)).toEqual(result);
    expect((await mill.steps(id)).map((step) => step.result)).toEqual(result);
  }
  expect(new Set(keys).size).toBe(ran.length);
  expect(await mill.stats("default")).toMatchObject({ succeeded: 1, ready: 0 });
  expect(await mill.retry(id)).toBe(false);
});

test("a dead run also runs its undone steps again, and its failed step keeps its key", async () => {
  let isBroken = true;
  const { ran, keys, job, mill } = report({
    fails: (name) => isBroken && name === "send",
    undo() {},
  });
  const { id, state } = await finished(mill, job);
  isBroken = false;
  await mill.retry(id, { fromStep: "render" });
  await mill.runUntilIdle();
  expect([state, ran.slice(2)]).toEqual(["dead", ["fetch", "render", "send"]]);
  expect(keys.slice(0, 3).map((key, place) => key === keys[place + 3])).toEqual([
    false,
    false,
    true,
  ]);
});

test("the choice outlasts a cancel and a plain retry that come before the run", async () => {
  const { ran, job, mill } = report();
  const { id } = await finished(mill, job);
  await mill.retry(id, { fromStep: "send" });
  await mill.cancel(id);
  await mill.retry(id);
  await mill.runUntilIdle();
  expect(ran.slice(3)).toEqual(["send"]);
});

test("a repeated name means its first use, a call has a new child, and a wait needs a new signal", async () => {
  let count = 0;
  const child = defineJob({ name: "child", run: () => ++count });
  const job = workflow(async (ctx) => [
    await ctx.call("page", child),
    await ctx.call("page", child),
    await ctx.waitFor("approved"),
  ]);
  const mill = world().mill({ jobs: [job, child] });
  const { id } = await finished(mill, job);
  await mill.signal(id, "approved", "first");
  await mill.runUntilIdle();
  await mill.retry(id, { fromStep: "page" });
  await mill.runUntilIdle();
  expect((await mill.get(id)).state).toBe("waiting");
  await mill.signal(id, "approved", "second");
  await mill.runUntilIdle();
  expect(await mill.result(id)).toEqual([3, 4, "second"]);
});

test("an unknown step is refused with the names there are, and a live or missing job gives false", async () => {
  const { job, mill } = report();
  const { id } = await mill.enqueue(job);
  expect(await mill.retry(id, { fromStep: "render" })).toBe(false);
  expect(await mill.retry("nonsense", { fromStep: "render" })).toBe(false);
  await mill.runUntilIdle();
  const { code, message } = await failure(mill.retry(id, { fromStep: "rendr" }));
  expect([code, message]).toEqual([
    "invalid_option",
    `Job ${id} has no step named "rendr". Its steps are: "fetch", "render", "send".`,
  ]);
  expect((await failure(mill.retry(id, { fromStep: 2 }))).message).toMatch(/fromStep must be/);
  expect(await mill.result(id)).toEqual([1, 2, 3]);
});

test("an earlier step is kept, though it was once undone and so ran last", async () => {
  const [w, ran] = [world(), counter()];
  const job = workflow(async (ctx) => {
    await ctx.step("charge", ran("charge"), { undo: () => {} });
    await ctx.step("render", ran("render"));
    if (ran.counts.charge === 1) throw new PermanentError("not yet");
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await finished(mill, job);
  for (const options of [{}, { fromStep: "render" }]) {
    await w.clock.advance("1m");
    await mill.retry(id, options);
    await mill.runUntilIdle();
  }
  expect(ran.counts).toEqual({ charge: 2, render: 2 });
});

test("so is a parallel step that began before it and ended after it", async () => {
  const ran = counter();
  const job = workflow(async (ctx) => {
    const slowly = () => new Promise((resolve) => setTimeout(resolve, 30));
    await Promise.all([
      ctx.step("charge", ran("charge", slowly)),
      ctx.step("render", ran("render")),
    ]);
  });
  const mill = world().mill({ jobs: [job] });
  await mill.retry((await finished(mill, job)).id, { fromStep: "render" });
  await mill.runUntilIdle();
  expect(ran.counts).toEqual({ charge: 1, render: 2 });
});

test("the deadline that the step was raced against starts again, and an earlier sleep does not", async () => {
  const render = defineJob({ name: "render", run: () => "pdf" });
  const job = workflow(async (ctx) => {
    await ctx.sleep("rest", "1h");
    return Promise.race([ctx.sleep("give up", "1m"), ctx.call("render", render)]);
  });
  const w = world();
  const mill = w.mill({ jobs: [job, render] });
  const { id } = await finished(mill, job);
  await w.clock.advance("5m");
  await mill.retry(id, { fromStep: "render" });
  await mill.runUntilIdle();
  expect(await mill.result(id)).toBe("pdf");
});
