import { defineJob, group, map } from "millrace";
import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (input) => input });

test("a run's steps show their timings, results and children", async () => {
  const w = world();
  const start = w.clock.now();
  const at = (ms) => new Date(start + ms);
  const job = workflow(async (ctx) => {
    await ctx.step("fetch the user", () => w.sleep(40).then(() => "ada"));
    await ctx.call("echo", echo, 1);
    await ctx.waitFor("approved", { timeout: 1000 });
  });
  const mill = w.mill({ jobs: [job, echo] });
  const { id } = await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance(40)]);
  const [child] = mill.enqueued(echo);
  const done = { state: "succeeded", finishedAt: at(40), until: null, error: null };
  expect(await w.mill().steps(id)).toEqual([
    {
      ...done,
      name: "fetch the user",
      kind: "step",
      attempts: 1,
      startedAt: at(0),
      result: "ada",
      children: [],
    },
    {
      ...done,
      name: "echo",
      kind: "call",
      attempts: 0,
      startedAt: at(40),
      result: 1,
      children: [child.id],
    },
    expect.objectContaining({
      name: "approved",
      kind: "waitFor",
      state: "waiting",
      until: at(1040),
    }),
  ]);
  expect([await mill.steps(child.id), await mill.steps("nobody")]).toEqual([[], []]);
});

test("a workflow that is changed mid-run keeps its saved steps, skips removed ones and runs new ones", async () => {
  const w = world();
  const ran = counter();
  const before = workflow(async (ctx) => {
    await ctx.step(
      "charge",
      ran("charge", () => 10),
    );
    await ctx.step("fax", ran("fax"));
    await ctx.step(
      "reserve",
      ran("reserve", () => "A1"),
    );
    await ctx.sleep("cool off", "3d");
    return "old";
  });
  const deployedAt = w.clock.now() + 1;
  const after = workflow(async (ctx) => {
    const seat = await ctx.step(
      "reserve",
      ran("reserve", () => "B2"),
    );
    if (ctx.enqueuedAt >= deployedAt) await ctx.step("screen", ran("screen"));
    const paid = await ctx.step(
      "charge",
      ran("charge", () => 20),
    );
    await ctx.step("audit", ran("audit"));
    await ctx.sleep("cool off", "1h");
    return [seat, paid, (w.clock.now() - ctx.enqueuedAt) / 3_600_000];
  });
  const old = w.mill({ jobs: [before] });
  const { id } = await old.enqueue(before);
  await old.drain();
  await old.close();
  await w.clock.advance(1);
  const mill = w.mill({ jobs: [after] });
  expect((await finished(mill, after)).result).toEqual(["B2", 20, 1]);
  expect(await mill.result(id)).toEqual(["A1", 10, 72]);
  expect(ran.counts).toEqual({ charge: 2, fax: 1, reserve: 2, screen: 1, audit: 2 });
});

test("25,000 steps are allowed, and one more kills the run, uncatchably, after its undos", {
  tags: "slow",
}, async () => {
  const ran = counter();
  const job = workflow(async (ctx, steps) => {
    await ctx.step("first", () => {}, { undo: ran(steps) });
    await Promise.all(range(steps - 1).map((n) => ctx.step("n", () => n).catch(ran("caught"))));
  });
  const mill = world().mill({ jobs: [job] });
  expect((await finished(mill, job, 25_000)).state).toBe("succeeded");
  expect((await finished(mill, job, 25_001)).errors).toMatchObject([
    { code: "workflow_too_large", message: expect.stringContaining("25000 steps") },
  ]);
  expect(ran.counts).toEqual({ 25001: 1 });
});

test("just under 16 MiB is saved and replayed, and more is refused", { tags: "slow" }, async () => {
  const text = "x".repeat(1_048_000);
  const job = workflow(async (ctx, extra) => {
    const lengths = [];
    for (const _ of range(16)) lengths.push((await ctx.step("large", () => text)).length);
    await ctx.sleep("pause", 1);
    await ctx.step("extra", () => text.slice(0, extra));
    return new Set(lengths).size;
  });
  const mill = world().mill({ jobs: [job] });
  expect((await finished(mill, job, 5000)).result).toBe(1);
  expect((await finished(mill, job, 10_000)).errors).toMatchObject([
    { code: "workflow_too_large", message: expect.stringContaining("16 MiB") },
  ]);
});

test("a group may have 10,000 members and 4 MiB of inputs", { tags: "slow" }, async () => {
  const runs = counter();
  const middleware = [{ run: ({ ctx }, next) => runs(ctx.name, next)() }];
  const mill = world().mill({ jobs: [echo], middleware });
  expect((await finished(mill, map(echo, range(10_000)))).result).toEqual(range(10_000));
  expect(runs.counts["millrace.flow"]).toBe(2);
  expect((await failure(mill.start(map(echo, range(10_001))))).message).toMatch(/limit of 10000/);

  const length = defineJob({ name: "length", run: (text) => text.length });
  const job = workflow((ctx, size) =>
    ctx.call("all", group(range(8).fill(length)), "x".repeat(size)),
  );
  const other = world().mill({ jobs: [job, length] });
  expect((await finished(other, job, 524_286)).result).toEqual(range(8).fill(524_286));
  expect((await finished(other, job, 524_287)).error.message).toMatch(/limit of 4 MiB/);
});
