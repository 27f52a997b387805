import { defineJob, MillraceError, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, range, world } from "../support/world.ts";

function letterbox() {
  const letters = [];
  const job = defineJob({
    name: "letter",
    queue: "alerts",
    run: (each) => void letters.push(each),
  });
  return { letters, job };
}

const doomed = (options = {}) =>
  defineJob({
    name: "doomed",
    retry: { attempts: 1 },
    run: (input) => Promise.reject(new Error(`Failed on ${input}.`.slice(0, 99))),
    ...options,
  });

test("dead jobs are listed, redriven and purged by filter, in bounded steps", async () => {
  let isFixed = false;
  const job = doomed({
    run: (n) => (isFixed ? n : Promise.reject(new Error(n % 2 ? "odd" : "even"))),
  });
  const mill = world().mill({ jobs: [job], queues: { default: { shards: 2 } } });
  const all = await mill.enqueueMany(job, range(30));
  await mill.drain();
  await mill.cancel((await mill.enqueue(job, 31)).id);
  expect((await mill.dead.list({ search: '"odd"' })).jobs).toHaveLength(15);

  isFixed = true;
  const first = await mill.dead.redrive({ search: '"odd"', limit: 10 });
  const rest = await mill.dead.redrive({ search: '"odd"', cursor: first.cursor });
  expect([first.count, rest]).toEqual([10, { count: 5, cursor: null }]);
  expect((await mill.dead.redrive(all[0].id)).count).toBe(1);
  await mill.drain();
  expect(await mill.get(all[1].id)).toMatchObject({
    attempt: 1,
    result: 1,
    errors: [{ message: "odd" }],
  });

  expect((await mill.dead.purge(all[0].id)).count).toBe(0);
  expect((await mill.dead.purge(all[2].id)).count).toBe(1);
  expect((await mill.dead.purge({ name: "other" })).count).toBe(0);
  expect(await mill.dead.purge({})).toEqual({ count: 13, cursor: null });
  expect(await mill.stats("default")).toMatchObject({ dead: 0, succeeded: 16, cancelled: 1 });
});

test("a bulk call takes more than one page, and never acts on a missing or misspelt filter", async () => {
  const mill = world().mill({ jobs: [doomed()] });
  await mill.enqueueMany("doomed", range(1100));
  await mill.drain();
  for (const bad of [
    undefined,
    null,
    Promise.resolve("an id"),
    new URLSearchParams("name=other"),
    { nmae: "x" },
    { state: "ready" },
    { limit: 10_001 },
    { queue: undefined },
  ]) {
    expect((await failure(mill.dead.purge(bad))).code).toBe("invalid_option");
  }
  expect(await mill.dead.purge({ limit: 1050 })).toEqual({
    count: 1050,
    cursor: expect.any(String),
  });
});

test("the dead-letter job runs once for every way to die", async () => {
  const w = world();
  const { letters, job: deadLetter } = letterbox();
  const jobs = [
    doomed(),
    defineJob({ name: "permanent", run: () => Promise.reject(new PermanentError("Never.")) }),
    defineJob({ name: "slow", timeout: 10, retry: { attempts: 1 }, run: () => w.sleep(999) }),
    defineJob({ name: "typed", input: z.string(), run() {} }),
    defineJob({ name: "unstorable", run: () => 1n }),
    defineJob({ name: "crasher", run() {} }),
  ];
  const mill = w.mill({ jobs: [...jobs, deadLetter], queues: { default: { deadLetter } } });
  const producer = w.mill();
  await producer.enqueue("crasher");
  for (const _ of range(4)) {
    await w.abandon();
    await w.clock.advance("30s");
  }
  const { id } = await producer.enqueue("doomed", 7, { key: "k", meta: { by: "me" } });
  for (const { name } of jobs.slice(1, 5)) await producer.enqueue(name, 1);
  await producer.enqueue("unknown", 1, { expiresAt: w.clock.now() });
  await producer.cancel((await producer.enqueue("doomed")).id);
  await Promise.all([mill.drain(), w.clock.advance("2s")]);
  await mill.runUntilIdle();
  expect(Object.fromEntries(letters.map(({ name, error }) => [name, error.code]))).toEqual({
    doomed: undefined,
    permanent: "permanent",
    slow: "timeout",
    typed: "invalid_input",
    unstorable: "invalid_value",
    crasher: "crashed",
    unknown: "expired",
  });
  expect(letters).toHaveLength(7);
  expect(letters.find((letter) => letter.id === id)).toMatchObject({
    queue: "default",
    key: "k",
    input: 7,
    meta: { by: "me" },
    error: { message: "Failed on 7.", attempt: 1 },
  });
});

test.each([
  ["outbox", 1],
  ["enqueue", 1],
  ["outbox", 2],
])("a consumer cut off at %s call %i loses no letter and doubles none", async (operation, nth) => {
  const w = world();
  const { letters, job: deadLetter } = letterbox();
  const options = { jobs: [doomed({ deadLetter }), deadLetter] };
  const healthy = w.mill(options);
  await healthy.enqueue("doomed", "x".repeat(100_000));
  let calls = 0;
  const cutOff = w.intercepted((called, _, proceed) => {
    if (called === operation && ++calls >= nth) throw new MillraceError("store_failed", "Cut off.");
    return proceed();
  }, options);
  expect(await cutOff.drain()).toMatchObject({ dead: 1, nextDueIn: 5000 });
  await healthy.sweep();
  await healthy.runUntilIdle();
  expect(letters).toEqual([expect.not.objectContaining({ input: expect.anything() })]);
});

test("a dead letter that dies has none of its own, and a second death gets a second letter", async () => {
  const deadLetter = doomed({ name: "letter" });
  const mill = world().mill({ jobs: [doomed(), deadLetter], queues: { default: { deadLetter } } });
  const { id } = await mill.enqueue("doomed", 1);
  expect((await mill.drain()).dead).toBe(2);
  await mill.retry(id);
  await mill.drain();
  expect((await mill.dead.list({ name: "letter" })).jobs).toHaveLength(2);
});

test("hundreds of deaths in one drain all get their letters", async () => {
  const { letters, job: deadLetter } = letterbox();
  const mill = world().mill({ jobs: [doomed({ deadLetter, keepDeadFor: 0 }), deadLetter] });
  await mill.enqueueMany("doomed", range(350));
  await mill.drain();
  await mill.drain("alerts");
  expect(letters.map(({ input }) => input).sort((a, b) => a - b)).toEqual(range(350));
});
