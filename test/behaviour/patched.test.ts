import { PermanentError } from "millrace";
import { expect, test } from "vitest";
import { workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

/** Two versions of one job on one store. `body` gets a guard, which in the old version is absent. */
function versions(body) {
  const w = world();
  const millWith = (guard) => w.mill({ jobs: [workflow((ctx) => body(ctx, () => guard(ctx)))] });
  return [millWith(() => false), millWith((ctx) => ctx.patched("screen"))];
}

async function order(ctx, isNew) {
  await ctx.waitFor("a");
  const screened = (await isNew()) && (await ctx.step("screen", () => "screened"));
  await ctx.waitFor("b");
  await ctx.waitFor("c");
  return [screened, await isNew()];
}

async function advance(mill, id, signals) {
  for (const signal of signals) {
    await mill.signal(id, signal);
    await mill.runUntilIdle();
  }
}

test.each([
  ["has not started", undefined, ["screened", true]],
  ["waits before it", "", ["screened", true]],
  ["waits just after it", "a", [false, false]],
  ["is well past it", "ab", [false, false]],
])("for a run that %s, it gives the same on every replay", async (_, before, expected) => {
  const [old, fresh] = versions(order);
  const { id } = await old.enqueue("workflow");
  if (before !== undefined) await old.runUntilIdle();
  await advance(old, id, before ?? "");
  await advance(fresh, id, "abc".slice(before?.length));
  expect(await fresh.result(id)).toEqual(expected);
  expect((await fresh.steps(id)).map(({ kind }) => kind)).not.toContain("patch");
});

test("signals that have come but were not read do not put a run past the point", async () => {
  const [old, fresh] = versions(order);
  const { id } = await old.enqueue("workflow");
  await old.runUntilIdle();
  for (const signal of "abc") await old.signal(id, signal);
  await fresh.runUntilIdle();
  expect(await fresh.result(id)).toEqual(["screened", true]);
});

test("in a loop, a run that has passed it once keeps the old path", async () => {
  const [old, fresh] = versions(async (ctx, isNew) => {
    const seen = [];
    for (const _ of range(3)) seen.push(await isNew(), await ctx.waitFor("a"));
    return seen.filter((each) => each !== null);
  });
  const { id } = await old.enqueue("workflow");
  await advance(old, id, "a");
  await advance(fresh, id, "aa");
  expect(await fresh.result(id)).toEqual([false, false, false]);
});

test("a run that died at the next step takes the new path when it is retried", async () => {
  const [old, fresh] = versions(async (ctx, isNew) => {
    await ctx.step("fetch", () => 1);
    const isFixed = await isNew();
    return ctx.step("send", () => isFixed || Promise.reject(new PermanentError("broken")));
  });
  const { id } = await old.enqueue("workflow");
  await old.runUntilIdle();
  await fresh.retry(id);
  await fresh.runUntilIdle();
  expect(await fresh.result(id)).toBe(true);
});

test("a run that is retried from the step after it takes the new path", async () => {
  const [old, fresh] = versions(order);
  const { id } = await old.enqueue("workflow");
  await advance(old, id, "a");
  await advance(fresh, id, "bc");
  await fresh.retry(id, { fromStep: "b" });
  await advance(fresh, id, "bc");
  expect(await fresh.result(id)).toEqual(["screened", true]);
});

test("a step that was added just before it does not hide that a run is past the point", async () => {
  const w = world();
  const millWith = (added) => {
    const job = workflow(async (ctx) => {
      await ctx.step("charge", () => {});
      const isNew = await added(ctx);
      await ctx.waitFor("a");
      return isNew;
    });
    return w.mill({ jobs: [job] });
  };
  const old = millWith(() => false);
  const { id } = await old.enqueue("workflow");
  await old.runUntilIdle();
  const fresh = millWith((ctx) => ctx.step("audit", () => {}).then(() => ctx.patched("screen")));
  await advance(fresh, id, "a");
  expect(await fresh.result(id)).toBe(false);
});
