import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { counter, workflow } from "../support/workflows.ts";
import { aborted, failure, range, world } from "../support/world.ts";

const double = defineJob({ name: "double", queue: "sums", input: z.number(), run: (n) => n * 2 });

test("many children run at once on another queue's shards, and each result finds its call", async () => {
  const job = workflow((ctx) => Promise.all(range(30).map((n) => ctx.call("double", double, n))));
  const mill = world().mill({ jobs: [job, double], queues: { sums: { shards: 3 } } });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  expect(await mill.stats("sums")).toMatchObject({ ready: 30 });
  await mill.runUntilIdle();
  expect(await mill.result(id)).toEqual(range(30).map((n) => n * 2));
  const [first] = await mill.steps(id);
  expect(await mill.get(first.children[0])).toMatchObject({
    parentId: id,
    queue: "sums",
    result: 0,
  });
  expect(mill.enqueued(double)).toHaveLength(30);
});

test("inputs, results and signals of 1 MiB of quotes pass between jobs", {
  tags: "slow",
}, async () => {
  const large = '"'.repeat(524_287);
  const echo = defineJob({ name: "echo", queue: "far", run: (text) => text });
  const job = workflow(async (ctx) => {
    const text = await ctx.call("echo", echo, await ctx.waitFor("text"));
    return ctx.step("keep", () => text);
  });
  const mill = world().mill({ jobs: [job, echo] });
  const { id } = await mill.enqueue(job);
  await mill.signal(id, "text", large);
  await mill.runUntilIdle();
  expect((await mill.result(id)) === large).toBe(true);
});

test("a child that dies, is cancelled, expires or cannot be made throws in its parent", async () => {
  const w = world();
  const child = defineJob({
    name: "child",
    queue: "far",
    run: () => Promise.reject(new PermanentError("No")),
  });
  const job = workflow(async (ctx) => {
    const errors = await Promise.all(
      [
        ctx.call("dies", child),
        ctx.call("cancelled", "child", 1, { delay: "1d" }),
        ctx.call("expires", child, 1, { delay: "1d", expiresAt: w.clock.now() + 1 }),
        ctx.call("invalid", double, "two"),
        ctx.call("deadlock", child, 1, { queue: "default", key: "k" }),
      ].map(failure),
    );
    return errors.map(({ step, cause }) => `${step} ${cause.code}`);
  });
  const mill = w.mill({ jobs: [job, child, double], queues: { default: { perKey: 1 } } });
  const { id } = await mill.enqueue(job, undefined, { key: "k" });
  await mill.drain();
  await mill.cancel((await mill.steps(id)).find(({ name }) => name === "cancelled").children[0]);
  await mill.runUntilIdle({ fastForward: true });
  expect(await mill.result(id)).toEqual([
    "dies permanent",
    "cancelled cancelled",
    "expires expired",
    "invalid invalid_input",
    "deadlock invalid_option",
  ]);
});

test("cancelling a parent cancels its children and theirs, but not what it spawned; a retry resumes all", async () => {
  const w = world();
  const ran = counter();
  const leaf = workflow(
    async (ctx, name) => {
      await ctx.step("begin", ran(name));
      await ctx.sleep("pause", "1h");
      return name;
    },
    { name: "leaf", queue: "leaves" },
  );
  const branch = workflow((ctx) => ctx.call("leaf", leaf, "called"), {
    name: "branch",
    queue: "branches",
  });
  const root = workflow(async (ctx) => {
    const { id } = await ctx.spawn("free", leaf, "spawned");
    const exists = await ctx.step("look", async () => (await mill.get(id)) !== null);
    return [exists, await ctx.call("branch", branch)];
  });
  const mill = w.mill({ jobs: [root, branch, leaf] });
  const { id } = await mill.enqueue(root);
  await mill.runUntilIdle();
  expect(await mill.cancel(id)).toBe(true);
  expect(await mill.stats()).toMatchObject([
    { queue: "branches", cancelled: 1 },
    { queue: "default", cancelled: 1 },
    { queue: "leaves", cancelled: 1, waiting: 1 },
  ]);
  await mill.retry(id);
  await mill.runUntilIdle({ fastForward: true });
  expect([await mill.result(id), ran.counts]).toEqual([
    [true, "called"],
    { called: 1, spawned: 1 },
  ]);
  expect(await mill.stats("leaves")).toMatchObject({ succeeded: 2, cancelled: 0 });
});

test("a child that is running is aborted, and one still in the outbox never runs", async () => {
  const w = world();
  const [started, reasons] = [Promise.withResolvers(), []];
  const child = workflow(
    async ({ signal }) => {
      started.resolve();
      reasons.push((await aborted(signal)).code);
    },
    { name: "child" },
  );
  const job = workflow((ctx) => ctx.call("child", child));
  const mill = w.mill({ jobs: [job, child] });
  const first = await mill.enqueue(job);
  await Promise.all([mill.drain(), started.promise.then(() => mill.cancel(first.id))]);

  const second = await mill.enqueue(job);
  const cutOff = w.intercepted(
    async (operation, _, proceed) => (operation === "outbox" ? [] : proceed()),
    { jobs: [job] },
  );
  await cutOff.drain("default", { maxStoreCalls: 8 });
  expect(await mill.stats("default")).toMatchObject({ waiting: 1, ready: 0 });
  await mill.cancel(second.id);
  await mill.runUntilIdle();
  expect([reasons, (await mill.stats("default")).cancelled]).toEqual([["cancelled"], 4]);
});

test("a message that is delivered twice starts one child, even if its queue keeps nothing", async () => {
  const w = world();
  const ran = counter();
  const child = defineJob({ name: "child", queue: "far", keepFor: 0, run: ran("child") });
  const job = workflow((ctx) => ctx.call("child", child));
  const forgetful = w.intercepted(
    async (_, request, proceed) => (request?.delivered?.length ? [] : proceed()),
    { jobs: [job] },
  );
  const { id } = await forgetful.enqueue(job);
  await forgetful.drain("default", { maxStoreCalls: 10 });
  const mill = w.mill({ jobs: [job, child] });
  await mill.drain("far");
  await mill.sweep();
  await mill.runUntilIdle();
  expect([(await mill.get(id)).state, ran.counts]).toEqual(["succeeded", { child: 1 }]);
});

test("20 starts with one key, from two clients, make one run", async () => {
  const w = world();
  const ran = counter();
  const job = workflow((ctx) =>
    ctx.step(
      "once",
      ran("once", () => 1),
    ),
  );
  const mills = [w.mill({ jobs: [job] }), w.mill()];
  for (const start of [
    (mill, options) => mill.enqueue(job, 1, options),
    (mill, options) => mill.start(job.with(1), options),
  ]) {
    const handles = await Promise.all(
      range(20).map((n) => start(mills[n % 2], { idempotencyKey: "k" })),
    );
    await mills[0].runUntilIdle();
    expect(handles.filter(({ created }) => created)).toHaveLength(1);
    expect(await Promise.all(handles.map(({ id }) => mills[1].result(id)))).toEqual(
      range(20).fill(1),
    );
  }
  expect(ran.counts).toEqual({ once: 2 });
});
