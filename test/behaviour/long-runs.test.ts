import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { emptyDatabase } from "#store";
import { finished, workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

/** Adds up the signals that it gets, and continues after each, until one is 0. */
const adder = workflow(async (ctx, sum) => {
  const amount = await ctx.waitFor("add");
  return amount === 0 ? sum : ctx.continueAs(sum + amount);
});

test("a job continues under its id, with its new input, no steps, fresh attempts and new keys", async () => {
  const [keys, attempts] = [[], []];
  const job = workflow(
    async (ctx, { round, at }) => {
      attempts.push(ctx.attempt);
      if (ctx.attempt === 1) throw new Error("once in each round");
      await ctx.step("work", ({ idempotencyKey }) => keys.push(idempotencyKey));
      if (round === 3) return at.getTime();
      return ctx.continueAs({ round: round + 1, at: new Date(round) });
    },
    { input: z.object({ round: z.int(), at: z.coerce.date() }), retry: { attempts: 2 } },
  );
  const mill = world().mill({ jobs: [job] });
  const done = await finished(mill, job, { round: 1, at: 0 });
  expect(done).toMatchObject({ state: "succeeded", result: 2, input: { round: 3 } });
  expect([new Set(keys).size, attempts]).toEqual([3, [1, 2, 1, 2, 1, 2]]);
  expect(await mill.steps(done.id)).toHaveLength(1);
  expect((await mill.list()).jobs).toHaveLength(1);
});

test("unread signals are kept in order, and a read one's key is still known", async () => {
  const mill = world().mill({ jobs: [adder] });
  const { id } = await mill.enqueue(adder, "");
  const send = (digit) => mill.signal(id, "add", digit, { idempotencyKey: `${digit}` });
  for (const digit of [1, 2, 3]) await send(digit);
  await mill.runUntilIdle();
  expect(await mill.get(id)).toMatchObject({ state: "waiting", input: "123" });
  for (const digit of [1, 3, 4, 0]) await send(digit);
  await mill.runUntilIdle();
  expect(await mill.result(id)).toBe("1234");
});

test("a signal that comes during the call, or again after a lost reply, counts once", async () => {
  const w = world();
  const [sent, producer] = [[], w.intercepted(noteDelivery)];
  function noteDelivery(operation, _, proceed) {
    if (operation === "deliver") sent.push(proceed);
    return proceed();
  }
  const { id } = await producer.enqueue(adder, "");
  let calls = 0;
  const intercept = async (operation, _, proceed) => {
    if (operation !== "continueAs" || ++calls > 1) return proceed();
    await producer.signal(id, "add", 2);
    await proceed();
    await sent[0]();
    throw new Error("The reply was lost");
  };
  await producer.signal(id, "add", 1);
  const draining = w.intercepted(intercept, { jobs: [adder] }).drain();
  await w.clock.advance("1s");
  await draining;
  expect(await producer.get(id)).toMatchObject({ state: "waiting", input: "12" });
});

test("it keeps its parent and its key, and goes behind other jobs", async () => {
  const order = [];
  const loop = workflow((ctx, n) =>
    order.push(`loop ${n}`) && n < 2 ? ctx.continueAs(n + 1) : "end",
  );
  const plain = defineJob({ name: "plain", run: (what) => void order.push(what) });
  const parent = workflow((ctx) => ctx.call("loop", loop, 0, { key: "k" }), {
    name: "parent",
    queue: "far",
  });
  const w = world();
  const mill = w.mill({
    jobs: [loop, plain, parent],
    queues: { default: { perKey: 1, concurrency: 1 } },
  });
  const { id } = await mill.enqueue(parent);
  await mill.drain("far");
  await mill.enqueue(plain, "same key", { key: "k" });
  await mill.enqueue(plain, "other key", { key: "other" });
  await mill.runUntilIdle();
  expect(order).toEqual(["loop 0", "other key", "loop 1", "loop 2", "same key"]);
  expect(await mill.result(id)).toBe("end");
});

test("a step or a spawn under way is finished first, even if continueAs is not returned", async () => {
  const [w, done] = [world(), []];
  const child = defineJob({ name: "child", run: () => void done.push("child") });
  const job = workflow((ctx, isFirst) => {
    if (!isFirst) return [...done];
    void ctx.spawn("child", child, undefined, { delay: "1h" });
    void ctx.step("slow", () => w.sleep(500).then(() => done.push("step")));
    void ctx.continueAs(false);
    return "too early";
  });
  const mill = w.mill({ jobs: [job, child] });
  const { id } = await mill.enqueue(job, true);
  await Promise.all([mill.drain(), w.clock.advance(500)]);
  await mill.runUntilIdle({ fastForward: true });
  expect([await mill.result(id), done]).toEqual([["step"], ["step", "child"]]);
});

test.each([
  ["an input that its schema refuses", (ctx) => ctx.continueAs("two"), /cannot continue.*input/],
  ["an input that JSON cannot hold", (ctx) => ctx.continueAs(2n), /cannot continue.*BigInt/i],
  ["a call inside a step", (ctx) => ctx.step("a", () => ctx.continueAs(2)), /inside another step/],
])("%s kills the run, which is undone", async (_, end, message) => {
  const undone = [];
  const body = async (ctx) => {
    await ctx.step("charge", () => "paid", { undo: (paid) => undone.push(paid) });
    return end(ctx);
  };
  const job = workflow(body, { input: z.int() });
  const dead = await finished(world().mill({ jobs: [job] }), job, 1);
  expect([dead.state, dead.input, undone]).toEqual(["dead", 1, ["paid"]]);
  expect(dead.error.message).toMatch(message);
});

test("writes that wait for the job's success are not dropped in silence", async () => {
  const open = emptyDatabase();
  const job = workflow((ctx) => {
    ctx.writeOnSuccess([{ sql: "SELECT 1" }]);
    return ctx.continueAs();
  });
  const { state, error } = await finished(world(open).mill({ jobs: [job] }), job);
  expect([state, error.message]).toEqual(["dead", expect.stringMatching(/writeOnSuccess/)]);
});

test("a retry goes on from the latest input, and only its steps are undone", async () => {
  const undone = [];
  let isBroken = true;
  const job = workflow(async (ctx, n) => {
    await ctx.step("work", () => n, { undo: (value) => undone.push(value) });
    if (n === 2 && isBroken) throw new PermanentError("broken");
    return n === 4 ? "end" : ctx.continueAs(n + 1);
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await finished(mill, job, 1);
  isBroken = false;
  await mill.retry(id);
  await mill.runUntilIdle();
  expect([undone, await mill.result(id)]).toEqual([[2], "end"]);
});

test("a run that grows long is warned once, across its replays, and a short one never", async () => {
  const w = world();
  const job = workflow(async (ctx, rounds) => {
    for (const _ of range(rounds)) {
      await Promise.all(range(300).map((n) => ctx.step("work", () => n)));
      await ctx.sleep("pause", "1m");
    }
  });
  const mill = w.mill({ jobs: [job] });
  await finished(mill, job, 3);
  const { id } = await finished(mill, job, 6);
  const warnings = w.logs.filter(({ level }) => level === "warn");
  expect(warnings).toMatchObject([{ jobId: id, message: expect.stringMatching(/continueAs/) }]);
});

test("a signal that would overfill a run is refused, and the run lives to save more", {
  tags: "slow",
}, async () => {
  const megabyte = "x".repeat(1_000_000);
  const job = workflow(async (ctx, isFirst) => {
    if (!isFirst) return ctx.waitFor("last");
    await ctx.waitFor("paid");
    for (const _ of range(3)) await ctx.step("large", () => megabyte);
    for (const _ of range(2)) await ctx.waitFor("noise");
    return ctx.continueAs(false);
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job, true);
  const noise = (n) => mill.signal(id, "noise", megabyte, { idempotencyKey: `${n}` });
  for (const n of range(16)) await noise(n);
  expect(await failure(noise(16))).toMatchObject({
    code: "workflow_too_large",
    message: expect.stringMatching(/no room for this signal/),
  });
  expect([await noise(3), await mill.signal(id, "paid")]).toEqual([true, true]);
  await mill.runUntilIdle();
  expect(await noise(16)).toBe(true);
  await mill.signal(id, "last", "done");
  await mill.runUntilIdle();
  expect(await mill.result(id)).toBe("done");
});
