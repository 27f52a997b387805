import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });

async function inputsListed(mill, options) {
  const inputs = [];
  let cursor = null;
  do {
    const page = await mill.list({ ...options, cursor });
    inputs.push(...page.jobs.map((job) => job.input));
    cursor = page.cursor;
  } while (cursor);
  return inputs;
}

test("list pages through every queue, newest first, with filters", async () => {
  const m = world().mill({ jobs: [echo] });
  await m.enqueueMany(echo, range(30), (n) => ({ queue: n % 3 ? "a" : "b" }));
  await m.drain("b");
  const newestFirst = range(30).reverse();
  expect(await inputsListed(m, { limit: 7 })).toEqual(newestFirst);
  expect(await inputsListed(m, { limit: 4, queue: "a" })).toEqual(newestFirst.filter((n) => n % 3));
  expect(await inputsListed(m, { limit: 5, state: "succeeded" })).toEqual(
    newestFirst.filter((n) => !(n % 3)),
  );
  expect(await m.list({ name: "other" })).toEqual({ jobs: [], cursor: null });
});

test("list by state is the same when the state holds very many jobs", async () => {
  const m = world().mill();
  await m.enqueueMany(echo, range(10_010), (n) => ({ delay: n === 10_008 ? "1h" : 0 }));
  const { jobs, cursor } = await m.list({ state: "ready", limit: 3 });
  expect(jobs.map((job) => job.input)).toEqual([10_009, 10_007, 10_006]);
  expect((await m.list({ state: "ready", limit: 1, cursor })).jobs[0].input).toBe(10_005);
  expect(await inputsListed(m, { state: "scheduled" })).toEqual([10_008]);
});

test.each([
  [{ state: "failed" }, /state must be one of/],
  [{ cursor: "junk" }, /cursor of an earlier page/],
  [{ limit: 1001 }, /limit must be/],
])("list refuses %j", async (options, message) => {
  await expect(world().mill().list(options)).rejects.toThrow(message);
});

test("stats gives zeros for a queue that has never held a job", async () => {
  const zeros = {
    scheduled: 0,
    ready: 0,
    running: 0,
    waiting: 0,
    succeeded: 0,
    dead: 0,
    cancelled: 0,
  };
  expect(await world().mill().stats("new")).toEqual({
    queue: "new",
    paused: false,
    limits: {},
    ...zeros,
    nextDueAt: null,
  });
});

test("text that is no job's id finds nothing, and anything else is refused", async () => {
  const m = world().mill();
  for (const id of ["", "junk", "' OR 1=1 --", `${"0".repeat(23)}_unused`]) {
    expect([await m.get(id), await m.cancel(id), await m.retry(id)]).toEqual([null, false, false]);
  }
  await expect(m.get({ id: "x" })).rejects.toThrow(/id must be a string/);
  expect(await m.stats()).toEqual([]);
});

test("result waits for a job that another client runs, or times out saying why", async () => {
  const { mill, clock } = world();
  const [waiter, consumer] = [mill(), mill({ jobs: [echo] })];
  const { id } = await waiter.enqueue(echo, "value");
  const [patient, impatient] = [
    waiter.result(id, { timeout: "30s" }),
    failure(waiter.result(id, { timeout: "2s" })),
  ];
  await clock.advance("2s");
  expect(await impatient).toMatchObject({
    code: "result_timeout",
    message: expect.stringMatching(/still ready after 2s.*"default"/),
  });
  await consumer.drain();
  await clock.advance("1s");
  expect(await patient).toBe("value");
});

test("pages that are cut by bytes skip no job of any queue", async () => {
  const mill = world().mill();
  const ids = [];
  for (const n of range(15)) {
    const input = "x".repeat(n % 3 ? 10 : 1_000_000);
    ids.unshift((await mill.enqueue("job", input, { queue: n % 3 ? "small" : "large" })).id);
  }
  const pages = [await mill.list()];
  while (pages.at(-1).cursor) pages.push(await mill.list({ cursor: pages.at(-1).cursor }));
  expect(pages.length).toBeGreaterThan(1);
  expect(pages.flatMap(({ jobs }) => jobs.map(({ id }) => id))).toEqual(ids);
});

test("a page is cut short if its values would take too much memory, and skips no job", async () => {
  const mill = world().mill();
  const heavy = Array(150_000).fill([[]]);
  await mill.enqueueMany(
    echo,
    range(3).map((n) => [n, heavy]),
  );
  const first = await mill.list();
  const rest = await mill.list({ cursor: first.cursor });
  expect([first, rest].map(({ jobs }) => jobs.map(({ input }) => input[0]))).toEqual([[2], [1, 0]]);
});

test("every filter pages through the same jobs, whether they are common, rare or buried", async () => {
  const jobs = ["a", "b"].map((name) => defineJob({ name, run() {} }));
  const mill = world().mill({ jobs });
  const placeOf = (n) => (n < 20 ? "buried" : n % 9 === 0 ? "rare" : "common");
  await mill.enqueueMany("a", range(60), (n) => ({ queue: placeOf(n), delay: n % 4 ? 0 : "1h" }));
  await mill.enqueueMany("b", range(30), (n) => ({ queue: placeOf(n + 18) }));
  for (const queue of ["buried", "common"]) await mill.drain(queue, { maxJobs: 12 });
  const all = (await mill.list({ limit: 1000 })).jobs;
  for (const queue of [undefined, "buried", "rare", "common"]) {
    const states = ["ready", "scheduled", "succeeded"].map((state) => ({ state }));
    for (const rest of [{}, ...states, { name: "b" }]) {
      const filter = { ...rest, ...(queue && { queue }) };
      const ids = [];
      let cursor = null;
      do {
        const page = await mill.list({ ...filter, limit: 7, cursor });
        ids.push(...page.jobs.map(({ id }) => id));
        cursor = page.cursor;
      } while (cursor !== null);
      const matches = (job) => Object.entries(filter).every(([key, value]) => job[key] === value);
      expect(ids, JSON.stringify(filter)).toEqual(all.filter(matches).map(({ id }) => id));
    }
  }
});
