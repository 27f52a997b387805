import { defineJob } from "millrace";
import { createClient } from "millrace/client";
import { expect, test, vi } from "vitest";
import { apiOf } from "../support/api.ts";
import { world } from "../support/world.ts";

/** A mill that can lose the reply to a call, and another that acts before that call is repeated. */
function setUp(options) {
  const w = world();
  let loss = null;
  const mill = w.intercepted(async (operation, _, proceed) => {
    const reply = await proceed();
    if (operation !== loss?.operation) return reply;
    const { meanwhile, resolve } = loss;
    loss = null;
    await meanwhile();
    resolve();
    throw new Error("connection reset");
  }, options);
  async function losing(operation, send, meanwhile) {
    const { promise, resolve } = Promise.withResolvers();
    loss = { operation, meanwhile, resolve };
    const [answer] = await Promise.all([send(), promise.then(() => w.clock.advance(100))]);
    return answer;
  }
  return { ...w, mill, other: w.mill(options), losing };
}

const idle = defineJob({ name: "idle", run() {} });

test.each([
  ["plain", (mill) => mill.enqueue("once", 1)],
  ["bulk", (mill) => mill.enqueueMany("once", [1], { idempotencyKey: "k" })],
  ["published", (mill) => mill.publish("news", 1)],
])(
  "a %s job that runs and is deleted before its enqueue is repeated runs once",
  async (_, send) => {
    const run = vi.fn();
    const job = defineJob({ name: "once", topics: ["news"], run });
    const { mill, other, losing } = setUp({ jobs: [job], queues: { default: { keepFor: 0 } } });
    const answer = await losing(
      "enqueue",
      () => send(mill),
      () => other.drain(),
    );
    await other.drain();
    expect([answer].flat()).toMatchObject([{ created: true }]);
    expect(run).toHaveBeenCalledTimes(1);
  },
);

test("a repeated cancel leaves alone a job that was retried, and is running in the same mill", async () => {
  const job = defineJob({ name: "slow", run: () => sleep(1000) });
  const { mill, other, losing, sleep, clock } = setUp({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  let draining = Promise.resolve();
  const retryAndStart = async () => {
    await other.retry(id);
    draining = mill.drain();
  };
  expect(await losing("cancel", () => mill.cancel(id), retryAndStart)).toBe(true);
  await clock.advance(1000);
  expect(await draining).toMatchObject({ succeeded: 1, cancelled: 0 });
});

test("a repeated pause does not undo a later resume", async () => {
  const { mill, other, losing } = setUp({ jobs: [idle] });
  await losing(
    "configure",
    () => mill.pause("default"),
    () => other.resume("default"),
  );
  expect((await mill.stats("default")).paused).toBe(false);
});

test("a repeated change to a schedule does not undo a later one", async () => {
  const { mill, other, losing } = setUp({ jobs: [idle] });
  const upsert = (by) => () => by.schedules.upsert({ name: "s", job: idle, every: "1d" });
  const call = (by, name) => () => by.schedules[name]("s");
  await losing("changeSchedules", upsert(mill), call(other, "remove"));
  expect(await other.schedules.get("s")).toBeNull();
  await upsert(other)();
  await losing("changeSchedules", call(mill, "pause"), call(other, "resume"));
  await losing("changeSchedules", call(mill, "remove"), upsert(other));
  expect(await other.schedules.get("s")).toMatchObject({ paused: false });
});

test("a parent's cancel that is delivered twice does not undo its child's retry", async () => {
  const w = world();
  const child = defineJob({ name: "child", queue: "children", run() {} });
  const parent = defineJob({ name: "parent", run: (_, ctx) => ctx.call("c", child) });
  const jobs = [parent, child];
  const other = w.mill({ jobs });
  const forgetful = w.intercepted(
    (operation, request, proceed) =>
      operation === "outbox" && request.limit === 0 ? [] : proceed(),
    { jobs },
  );
  const { id } = await other.enqueue(parent);
  await other.drain();
  await forgetful.cancel(id);
  const [cancelled] = (await other.list({ name: "child", state: "cancelled" })).jobs;
  await other.retry(cancelled.id);
  await other.sweep();
  expect((await other.get(cancelled.id)).state).toBe("ready");
});

test("over HTTP, a repeat neither doubles a deleted job nor undoes a retry", async () => {
  const w = world();
  const run = vi.fn();
  const job = defineJob({ name: "once", keepFor: 0, run });
  const mill = w.mill({ jobs: [job] });
  const { app } = apiOf(mill);
  const meanwhile = [];
  const fetch = async (url, init) => {
    const response = await app.request(url, init);
    if (meanwhile.length === 0) return response;
    await meanwhile.pop()();
    throw new Error("connection reset");
  };
  // Skips the pause before a repeat, and never times out.
  const setTimer = (ms, callback) => {
    if (ms < 1000) queueMicrotask(callback);
    return () => {};
  };
  const clock = { now: w.clock.now, setTimer };
  const client = createClient({ url: "http://localhost", token: "owner", fetch, clock });

  meanwhile.push(() => mill.drain());
  await client.enqueue("once", 1);
  await mill.drain();
  expect(run).toHaveBeenCalledTimes(1);

  const { id } = await client.enqueue("once", 2);
  meanwhile.push(() => mill.retry(id));
  expect(await client.cancel(id)).toBe(true);
  expect((await mill.get(id)).state).toBe("ready");
});
