// Jobs that Celery workers run, with the result backend and without.
import { defineJob, defineRemoteJob } from "millrace";
import { celery } from "millrace/celery";
import { expect, test } from "vitest";
import * as z from "zod";
import { celeryWorld } from "../support/celery.ts";
import { failure } from "../support/world.ts";

const resize = defineRemoteJob({
  name: "py.resize",
  queue: "celery",
  input: z.object({ width: z.int() }),
  result: z.string(),
  retry: { attempts: 2, base: 0 },
});

function setUp(jobs = []) {
  const parts = celeryWorld({ jobs: [resize, ...jobs] });
  const enqueue = async (input, options) =>
    (await parts.mill.enqueue("py.x", input, { queue: "celery", ...options })).id;
  return { ...parts, enqueue };
}

test("an input becomes arguments", async () => {
  const { enqueue, receive } = setUp();
  for (const [input, args, kwargs] of [
    [undefined, [], {}],
    ["é", ["é"], {}],
    [[1, [2]], [1, [2]], {}],
    [{ n: 1 }, [], { n: 1 }],
    [{ args: [1], kwargs: { n: 1 } }, [1], { n: 1 }],
  ]) {
    const id = await enqueue(input);
    const task = await receive();
    expect([task.headers.id, task.args, task.kwargs]).toEqual([id, args, kwargs]);
  }
});

test("the early delete leaves a job running, and the report gives its workflow the result", async () => {
  const parent = defineJob({
    name: "parent",
    run: (_, ctx) => ctx.call("a", resize, { width: 1 }),
  });
  const { mill, receive, status } = setUp([parent]);
  const { id } = await mill.enqueue(parent);
  await mill.drain();
  const task = await receive();
  await task.start();
  await task.report("PROGRESS", { result: '{"done": 1}' });
  expect(await status(task.headers.id)).toMatchObject({ state: "PROGRESS", result: '{"done": 1}' });
  const waiting = status(task.headers.id, { wait: 20 });
  expect(await task.succeed('{"__type__": "decimal", "__value__": "1.10"}')).toBe(true);
  expect(await task.succeed('"repeat"')).toBe(false);
  expect(await waiting).toMatchObject({ state: "SUCCESS", result: '"1.10"' });
  await mill.drain();
  expect(await mill.result(id)).toBe("1.10");
});

test("a task from Python, and its result, pass through unchanged", async () => {
  const { send, receive, status } = setUp();
  const body = '[[1.0, 18446744073709551616], {"2": 0, "1": 0}, {"chord": {"task": "py.y"}}]';
  await send("py.resize", "a", { body, headers: { tenant: "é" } });
  const task = await receive();
  expect([task.text, task.headers.id, task.headers.tenant]).toEqual([body, "a", "é"]);
  await task.start();
  await task.succeed("[1.0, NaN, 18446744073709551616]");
  expect((await status("a")).result).toBe("[1.0, NaN, 18446744073709551616]");
});

test("a failure is final, but for a definition's retry of a job enqueued here", async () => {
  const { mill, enqueue, send, receive } = setUp();
  const ids = [
    await enqueue(),
    await send("py.resize", "a"),
    (await mill.enqueue(resize, { width: 1 })).id,
  ];
  for (let runs = 0; runs < 4; runs++) await (await receive()).fail();
  const error = { name: "KeyError" };
  expect(await Promise.all(ids.map(mill.get))).toMatchObject(
    [1, 1, 2].map((attempt) => ({ state: "dead", attempt, error })),
  );
});

test("a result that cannot be kept, or none, kills the job", async () => {
  const { mill, receive } = setUp();
  for (const [state, more, message] of [
    ["SUCCESS", { result: "5" }, /Invalid result/],
    ["SUCCESS", { result: "Infinity" }, /JSON lacks/],
    ["SUCCESS", { result: `"${"x".repeat(2 ** 20)}"` }, /over the limit/],
    ["IGNORED", { error: { name: "Ignore", message: "Replaced" } }, /Replaced/],
  ]) {
    const { id } = await mill.enqueue(resize, { width: 1 });
    await (await receive()).report(state, more);
    expect((await failure(mill.result(id))).message).toMatch(message);
  }
});

test("a retry is the job's next attempt, once, at its eta and with its arguments", async () => {
  const { mill, clock, enqueue, receive, status } = setUp();
  const id = await enqueue([1]);
  const first = await receive();
  await first.start();
  const error = { name: "OSError", message: "down" };
  const headers = { eta: new Date(clock.now() + 60_000).toISOString(), millrace_error: error };
  expect([await first.retry({ headers }), await first.retry({ headers })]).toEqual([id, id]);
  expect(await first.report("IGNORED")).toBe(false);
  expect(await status(id)).toMatchObject({ state: "RETRY", error });
  expect(await receive()).toBeUndefined();
  await clock.advance("1m");
  const second = await receive();
  expect([second.headers.retries, second.args]).toEqual([1, [1]]);
  await second.start();
  await second.retry({ args: [2] });
  const third = await receive();
  expect([third.headers.retries, third.args]).toEqual([2, [2]]);
  await third.start();
  await mill.cancel(id);
  await third.retry();
  expect((await mill.list()).jobs).toMatchObject([{ state: "cancelled", errors: [error, {}] }]);
});

test("without the backend a delete ends the job, and a later retry gets its own", async () => {
  const { mill, enqueue, send, receive, status } = setUp();
  const id = await enqueue();
  await (await receive()).remove();
  expect((await failure(mill.result(id))).message).toMatch(/lacks result_backend/);

  const sent = await send("py.x", "a");
  const task = await receive();
  await task.remove();
  expect((await mill.get(sent)).state).toBe("succeeded");
  expect((await status("a")).error.message).toMatch(/left no result/);
  expect(await task.retry()).toBe(await task.retry());
  expect(await status("a")).toMatchObject({ state: "PENDING" });
  const again = await receive();
  await Promise.all([again.retry(), again.remove()]);
  expect((await receive()).headers).toMatchObject({ id: "a", retries: 2 });
  expect(await receive()).toBeUndefined();
});

test("renewals keep a long task, even one whose lease ran out in an outage", async () => {
  const { mill, clock, enqueue, receive } = setUp();
  const id = await enqueue();
  const task = await receive();
  await task.start();
  await clock.advance("29m");
  await task.renew();
  await clock.advance("29m");
  expect(await receive()).toBeUndefined();
  await clock.advance("2m");
  await mill.sweep();
  expect((await mill.get(id)).state).toBe("ready");
  await task.renew();
  await clock.advance("29m");
  expect(await receive()).toBeUndefined();
  await task.succeed("1");
  expect(await mill.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
});

test("a lost worker's task runs again only if it had not started, acks late, or has attempts", async () => {
  const { mill, clock, enqueue, receive } = setUp();
  const [started, held, late] = [await enqueue(), await enqueue(), await enqueue()];
  const { id: defined } = await mill.enqueue(resize, { width: 1 });
  await (await receive()).start();
  await (await receive()).report("RECEIVED");
  await (await receive()).start({ acksLate: true });
  await (await receive()).start();
  await clock.advance("31m");
  const again = [];
  for (let tries = 0; tries < 5; tries++) again.push((await receive())?.headers.id);
  expect(again.filter(Boolean).sort()).toEqual([held, late, defined]);
  expect(await mill.get(started)).toMatchObject({
    state: "dead",
    attempt: 1,
    error: { code: "lease_lost" },
  });
});

test("a delivery that was not run uses up none of the task's retries", async () => {
  const { clock, enqueue, receive } = setUp();
  await enqueue();
  await (await receive()).report("RECEIVED");
  await clock.advance("31m");
  const second = await receive();
  expect(second.headers.retries).toBe(0);
  await second.retry();
  expect((await receive()).headers.retries).toBe(1);
});

test("a task that no worker ever finishes dies after ten deliveries", async () => {
  const { mill, clock, send, receive } = setUp();
  const id = await send("py.unknown", "a");
  let deliveries = 0;
  while (deliveries < 20 && (await receive())) {
    deliveries++;
    await clock.advance("31m");
  }
  expect(deliveries).toBe(10);
  expect((await failure(mill.result(id))).message).toMatch(/delivered 10 times/);
});

test("celery() checks its options", () => {
  expect(() => celery({ visibilityTimeout: "13h" })).toThrow(/12 hours/);
  expect(() => celery({ prefix: "a" })).toThrow(/prefix/);
});
