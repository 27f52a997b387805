import { createProducer, defineJob, MillraceError } from "millrace";
import { createTestMill } from "millrace/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { emptyDatabase } from "#store";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (input) => input });
const welcome = defineJob({
  name: "welcome",
  queue: "emails",
  input: z.object({ to: z.email() }),
  run: ({ to }) => `sent to ${to}`,
});

test("a job goes from enqueue to result", async () => {
  const { mill, clock } = world();
  const m = mill({ jobs: [welcome] });
  const { id, created } = await m.enqueue(welcome, { to: "a@example.com" }, { meta: { by: "me" } });
  expect(created).toBe(true);
  expect(await m.get(id)).toMatchObject({ state: "ready", attempt: 0, startedAt: null });
  expect(await m.drain("emails")).toMatchObject({
    succeeded: 1,
    retried: 0,
    dead: 0,
    nextDueAt: null,
  });
  expect(await m.result(id)).toBe("sent to a@example.com");
  const now = new Date(clock.now());
  expect(await m.get(id)).toEqual({
    key: null,
    tags: [],
    uniqueKey: null,
    parentId: null,
    expiresAt: null,
    id,
    name: "welcome",
    queue: "emails",
    state: "succeeded",
    priority: 0,
    attempt: 1,
    input: { to: "a@example.com" },
    result: "sent to a@example.com",
    progress: undefined,
    error: null,
    errors: [],
    lostLeases: 0,
    idempotencyKey: null,
    meta: { by: "me" },
    enqueuedAt: now,
    runAt: now,
    startedAt: now,
    finishedAt: now,
  });
});

test("by name, a mill that has the definition uses its queue and schema", async () => {
  const m = world().mill({ jobs: [welcome] });
  const { id } = await m.enqueue("welcome", { to: "a@example.com" });
  expect((await m.get(id)).queue).toBe("emails");
  await expect(m.enqueue("welcome", { to: "nobody" })).rejects.toMatchObject({
    code: "invalid_input",
    message: expect.stringContaining("input.to"),
  });
});

test("a producer with no handlers enqueues by name for a consumer elsewhere", async () => {
  const open = emptyDatabase();
  const producer = createProducer({ store: open() });
  const good = await producer.enqueue("welcome", { to: "a@example.com" }, { queue: "emails" });
  const bad = await producer.enqueue("welcome", { to: 7 }, { queue: "emails" });
  await producer.close();
  const m = createTestMill({ jobs: [welcome], store: open });
  await m.runUntilIdle();
  expect(await m.result(good.id)).toBe("sent to a@example.com");
  expect(await m.get(bad.id)).toMatchObject({
    state: "dead",
    attempt: 1,
    error: { code: "invalid_input" },
  });
  await m.close();
});

test("lower priorities run first, and equal ones oldest first", async () => {
  const ran = [];
  const note = defineJob({ name: "note", run: (input) => ran.push(input) });
  const m = world().mill({ jobs: [note], queues: { default: { concurrency: 1 } } });
  for (const [label, priority] of [
    ["a", 5],
    ["b", 0],
    ["c", -1],
    ["d", 0],
    ["e", 5],
  ]) {
    await m.enqueue(note, label, { priority });
  }
  await m.drain();
  expect(ran).toEqual(["c", "b", "d", "a", "e"]);
});

test("delay and runAt hold a job until its time", async () => {
  const { mill, clock } = world();
  const m = mill({ jobs: [echo] });
  const due = new Date(clock.now() + 300_000);
  for (const options of [
    { delay: "5m" },
    { runAt: due },
    { runAt: +due },
    { runAt: due.toISOString() },
  ]) {
    await m.enqueue(echo, 1, options);
  }
  await clock.advance(299_999);
  expect(await m.drain()).toMatchObject({ succeeded: 0, nextDueAt: due, nextDueIn: 1 });
  await clock.advance(1);
  expect(await m.drain()).toMatchObject({ succeeded: 4, nextDueAt: null, nextDueIn: null });
});

test("20 enqueues with one idempotency key, from two clients, make one job", async () => {
  const { mill } = world();
  const clients = [mill({ jobs: [echo] }), mill()];
  const all = await Promise.all(
    range(20).map((n) => clients[n % 2].enqueue(echo, n, { idempotencyKey: "k" })),
  );
  expect(new Set(all.map((each) => each.id)).size).toBe(1);
  expect(all.filter((each) => each.created)).toHaveLength(1);
  expect((await clients[0].drain()).succeeded).toBe(1);
});

test("a bulk call answers in order, across store calls and queues", async () => {
  const m = world().mill({ jobs: [echo] });
  const all = await m.enqueueMany(echo, range(12_000), (n) => ({ queue: n % 2 ? "odd" : "even" }));
  expect(all.map((each) => each.id)).toEqual(all.map((each) => each.id).sort());
  expect(await m.get(all[11_999].id)).toMatchObject({ input: 11_999, queue: "odd" });
  expect(await m.stats()).toMatchObject([{ ready: 6000 }, { ready: 6000 }]);
  expect(await m.enqueueMany(echo, [])).toEqual([]);
});

test("a shared idempotency key makes a bulk call repeatable without dropping its jobs", async () => {
  const m = world().mill();
  const first = await m.enqueueMany(echo, [1, 2, 2], { idempotencyKey: "import" });
  const second = await m.enqueueMany(echo, [1, 2, 2], { idempotencyKey: "import" });
  expect(first.map((each) => each.created)).toEqual([true, true, true]);
  expect(second).toEqual(first.map(({ id }) => ({ id, created: false })));
  const changed = await m.enqueueMany(echo, [3, 2, 1], { idempotencyKey: "import" });
  expect(changed.map((each) => each.created)).toEqual([true, false, false]);
});

test("one bad input in a bulk call is named, and nothing is stored", async () => {
  const m = world().mill();
  const error = await failure(m.enqueueMany(welcome, [{ to: "a@example.com" }, { to: "nobody" }]));
  expect(error).toMatchObject({
    code: "invalid_input",
    message: expect.stringContaining("inputs[1]"),
  });
  expect(await m.stats()).toEqual([]);
});

test("a bulk call that fails midway says how much was stored, and wakes the consumer", async () => {
  let calls = 0;
  const woken = [];
  const m = world().intercepted(
    (operation, _request, proceed) => {
      if (operation === "enqueue" && ++calls > 1)
        throw new MillraceError("store_failed", "Disk full.");
      return proceed();
    },
    { wake: (queue) => woken.push(queue) },
  );
  const error = await failure(m.enqueueMany(echo, range(6000)));
  const { ready } = await m.stats("default");
  expect(error.message).toMatch(new RegExp(`^${ready} of 6000 jobs were stored.*Disk full`));
  expect(woken).toEqual(["default"]);
});

test("a failed wake-up is logged and does not fail the enqueue", async () => {
  const { intercepted, logs } = world();
  const m = intercepted((_op, _request, proceed) => proceed(), {
    wake: () => Promise.reject(new Error("down")),
  });
  const { id } = await m.enqueue(echo, 1);
  expect((await m.get(id)).state).toBe("ready");
  expect(logs).toMatchObject([{ level: "error", code: "wake_failed" }]);
});

test("the input is taken as it was at the call", async () => {
  const m = world().mill();
  const input = { n: 1 };
  const pending = m.enqueue(echo, input);
  input.n = 2;
  expect((await m.get((await pending).id)).input).toEqual({ n: 1 });
});

test.each([
  [{ dealy: "5m" }, /no option "dealy"/],
  [{ delay: "soon" }, /delay must be.*"soon"/],
  [{ delay: -1 }, /delay must be between/],
  [{ delay: "1m", runAt: new Date() }, /not both/],
  [{ runAt: new Date("nonsense") }, /runAt must be.*invalid Date/],
  [{ runAt: "2030-01-01T09:00" }, /with its zone/],
  [{ runAt: "2030-02-30T09:00:00Z" }, /runAt must be/],
  [{ runAt: 1_900_000_000 }, /looks like seconds/],
  [{ delay: 1_900_000_000_000 }, /use runAt/],
  [{ priority: 1.5 }, /priority must be a whole number/],
  [{ priority: 2 ** 31 }, /priority must be a whole number/],
  [{ queue: "two words" }, /queue's name/],
  [{ queue: "q".repeat(65) }, /queue's name/],
  [{ idempotencyKey: "" }, /idempotencyKey must be/],
  [{ idempotencyKey: "a\u0000b" }, /idempotencyKey must be/],
  [{ meta: { n: 1 } }, /value in meta must be a string/],
  [null, /must be an object/],
])("the options %j are refused", async (options, message) => {
  const m = world().mill();
  const error = await failure(m.enqueue(echo, 1, options));
  expect([error.code, error.message]).toEqual(["invalid_option", expect.stringMatching(message)]);
  expect(await m.stats()).toEqual([]);
});

test("close waits for an enqueue in flight, and refuses later calls", async () => {
  const { mill } = world();
  const m = mill();
  const pending = m.enqueue(welcome, { to: "a@example.com" });
  await m.close();
  expect((await mill().get((await pending).id)).state).toBe("ready");
  for (const call of [m.enqueue(echo, 1), m.drain(), m.stats()]) {
    await expect(call).rejects.toMatchObject({ code: "closed" });
  }
});
