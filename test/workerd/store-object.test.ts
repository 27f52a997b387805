import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { createMillrace, defineJob } from "millrace";
import { durableStore } from "millrace/durable-object";
import { createTestMill } from "millrace/testing";
import { expect, onTestFinished, test } from "vitest";
import { newJobId } from "../../src/core/job/id.ts";
import { newNamespace } from "../stores/durable-object.ts";
import { failure, range } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });

function setUp(options) {
  const namespace = newNamespace();
  const mill = createTestMill({
    jobs: [echo],
    ...options,
    store: (clock) => durableStore(namespace, { clock }),
  });
  const stub = () => namespace.get(namespace.idFromName("default"));
  return {
    mill,
    stub,
    withSql: (use) => runInDurableObject(stub(), (_, ctx) => use(ctx.storage.sql)),
  };
}

/**
 * From now on, adds up what the platform would bill for statements. It watches the prototype, since an
 * object may be made anew at any time.
 */
async function meter(withSql) {
  const totals = { rowsRead: 0, rowsWritten: 0, statements: 0 };
  const prototype = await withSql(Object.getPrototypeOf);
  const { exec } = prototype;
  prototype.exec = function (...args) {
    const cursor = exec.apply(this, args);
    // By then the store has read the cursor to its end.
    queueMicrotask(() => {
      for (const field of ["rowsRead", "rowsWritten"]) totals[field] += cursor[field];
      totals.statements++;
    });
    return cursor;
  };
  onTestFinished(() => {
    prototype.exec = exec;
  });
  return async (field) => totals[field];
}

/** Metered from after its first job, since creating the tables is no job's cost. */
async function meteredMill(keepFor) {
  const { mill, withSql } = setUp({ queues: { default: { keepFor } } });
  await mill.enqueue(echo, 0, { delay: "1w" });
  return { mill, total: await meter(withSql) };
}

test("jobs outlive their object's memory", async () => {
  const { mill, stub } = setUp();
  const { id } = await mill.enqueue(echo, 1);
  await evictDurableObject(stub());
  await mill.drain();
  expect(await mill.result(id)).toBe(1);
});

test("reading a queue that has never held a job creates no table", async () => {
  const { mill, withSql } = setUp();
  await Promise.all([mill.get(`${"0".repeat(23)}_default`), mill.drain(), mill.stats("default")]);
  expect(await withSql((sql) => sql.exec("SELECT name FROM sqlite_master").toArray())).toEqual([]);
});

test("an object written by a newer release is refused, and left as it was", async () => {
  const { mill, withSql } = setUp();
  await mill.enqueue(echo, 1);
  await withSql((sql) => void sql.exec("INSERT INTO millrace_migrations VALUES (999)"));
  for (const call of [() => mill.enqueue(echo, 2), () => mill.drain(), () => mill.migrate()]) {
    expect(await failure(call())).toMatchObject({
      code: "schema_too_new",
      message: expect.stringContaining("Upgrade"),
    });
  }
  const states = await withSql((sql) => sql.exec("SELECT state FROM millrace_jobs").toArray());
  expect(states).toEqual([{ state: "ready" }]);
});

test.each([
  ["1d", 7],
  [0, 5],
])("in bulk with a keepFor of %s, a job's whole life bills %i rows", async (keepFor, rows) => {
  const { mill, total } = await meteredMill(keepFor);
  await mill.enqueueMany(echo, range(2000));
  await mill.drain();
  await mill.clock.advance("1d");
  await mill.sweep();
  expect(await mill.stats("default")).toMatchObject({ ready: 0, succeeded: 0 });
  const written = await total("rowsWritten");
  expect(written / 2000).toBeGreaterThanOrEqual(rows);
  expect(written / 2000).toBeLessThan(rows + 0.1);
});

test.each([
  ["1d", { rowsWritten: 7, rowsRead: 65, statements: 19 }],
  // It writes and deletes a receipt, and must be counted before its row goes.
  [0, { rowsWritten: 8, rowsRead: 88, statements: 22 }],
])("one at a time with a keepFor of %s, it takes %o", async (keepFor, most) => {
  const { mill, total } = await meteredMill(keepFor);
  for (const n of range(50)) {
    await mill.enqueue(echo, n);
    expect(await mill.drain()).toMatchObject({ succeeded: 1, storeCalls: 2 });
  }
  await mill.clock.advance("1d");
  await mill.sweep();
  // The rest is the first job, the minute and the sweep, which all the jobs share.
  expect(Math.floor((await total("rowsWritten")) / 50)).toBe(most.rowsWritten);
  expect(await total("rowsWritten")).toBeLessThan(50 * most.rowsWritten + 8);
  for (const field of ["rowsRead", "statements"])
    expect((await total(field)) / 50, field).toBeLessThan(most[field] + 1);
});

test("a step bills two rows and a store call, and its run one row more than a plain job", async () => {
  const steps = defineJob({
    name: "steps",
    async run(count, ctx) {
      for (const n of range(count)) await ctx.step("step", () => n);
    },
  });
  const { mill, withSql } = setUp({ jobs: [steps] });
  await mill.enqueue(steps, 1);
  await mill.drain();
  const total = await meter(withSql);
  for (const _ of range(20)) {
    await mill.enqueue(steps, 5);
    expect(await mill.drain()).toMatchObject({ succeeded: 1, storeCalls: 2 + 5 });
  }
  await mill.clock.advance("30d");
  await mill.sweep();
  expect(Math.floor((await total("rowsWritten")) / 20)).toBe(7 + 1 + 2 * 5);
});

function request(n, fields) {
  const id = newJobId("default");
  const none = { meta: null, runAt: null, idempotencyKey: null, keepFor: null };
  const job = { id, name: "echo", input: `${n}`, priority: 0, delay: 0, ...none, ...fields };
  return { queue: "default", jobs: [job] };
}

const idsOf = ({ jobs }) => JSON.stringify(jobs.map(({ id }) => id));

const enqueueTogether = (stub, requests) =>
  runInDurableObject(stub, (object) =>
    Promise.all(
      requests.map((each) => object.perform({ operation: "enqueue" }, JSON.stringify(each))),
    ),
  );

test("enqueues that arrive together share a write, and one that is refused fails alone", async () => {
  const { mill, stub, withSql } = setUp();
  await mill.enqueue(echo, 0);
  const sendAll = (requests) => enqueueTogether(stub(), requests);
  const total = await meter(withSql);
  const good = range(20).map((n) => request(n));
  expect(await sendAll(good)).toEqual(good.map(idsOf));
  // The first is written at once and the rest together, each time with one update of the counts.
  expect(await total("rowsWritten")).toBeLessThanOrEqual(2 * 20 + 2 + 1);

  const [first, holder, bad, duplicate] = [
    request(20),
    request(21, { idempotencyKey: "k" }),
    request(22),
    request(23, { idempotencyKey: "k" }),
  ];
  await withSql((sql) => {
    sql.exec(`CREATE TRIGGER refuse BEFORE INSERT ON millrace_jobs WHEN new.input = '22'
      BEGIN SELECT RAISE(ABORT, 'refused'); END`);
  });
  expect(await sendAll([first, holder, bad, duplicate])).toMatchObject([
    idsOf(first),
    idsOf(holder),
    { error: { code: "store_failed" } },
    idsOf(holder),
  ]);
  expect(await mill.stats("default")).toMatchObject({ ready: 23 });
});

test.each([
  { unique: { key: "k", replaces: false } },
  { unique: { key: "k", replaces: true } },
  { idempotencyKey: "k", keepFor: 0 },
])("the repeat of a finished job with %j does not answer for a new one", async (fields) => {
  const namespace = newNamespace();
  const store = durableStore(namespace);
  const mill = createMillrace({ jobs: [echo], store });
  const [repeated, fresh] = [request(1, fields), request(2, fields)];
  await store.enqueue(repeated);
  expect(await mill.drain()).toMatchObject({ succeeded: 1 });

  const calls = [request(3), repeated, fresh];
  const stub = namespace.get(namespace.idFromName("default"));
  expect(await enqueueTogether(stub, calls)).toEqual(calls.map(idsOf));
  expect(await mill.drain()).toMatchObject({ succeeded: 2 });
});

test("the rows that a drain, a sweep and a page read do not grow with the backlog", async () => {
  const rowsRead = async (backlog) => {
    const { mill, withSql } = setUp();
    await mill.enqueueMany(echo, range(backlog));
    await mill.drain();
    await mill.enqueueMany(echo, range(backlog), { delay: "1w" });
    await mill.enqueueMany(echo, range(backlog));
    const total = await meter(withSql);
    const { id } = await mill.enqueue(echo, 1, { idempotencyKey: "k" });
    await mill.drain("default", { maxJobs: 10 });
    await Promise.all([
      mill.sweep(),
      mill.stats(),
      mill.get(id),
      mill.list(),
      mill.list({ state: "dead" }),
    ]);
    await mill.cancel(id);
    await mill.retry(id);
    return total("rowsRead");
  };
  const few = await rowsRead(300);
  expect(few).toBeGreaterThan(0);
  expect(await rowsRead(3000)).toBe(few);
});

test("the rows that a limited queue reads do not grow with its parked jobs, keys or schedules", {
  tags: "slow",
}, async () => {
  const rowsRead = async (size) => {
    const queues = { default: { perKey: 3, ratePerKey: { limit: 3, per: "1h" } } };
    const { mill, withSql } = setUp({ queues });
    // One key with a long line, keys asleep on their rate, and keys that could all run.
    await mill.enqueueMany(echo, range(size), { key: "busy" });
    await mill.enqueueMany(echo, range(4 * size), (n) => ({ key: `asleep ${n % size}` }));
    await mill.drain();
    await mill.enqueueMany(echo, range(size), (n) => ({ key: `open ${n}`, priority: 1 }));
    await mill.enqueueMany(echo, range(size), { key: "urgent", expiresIn: "1d" });
    for (const n of range(size / 20))
      await mill.schedules.upsert({ name: `${n}`, job: echo, every: "1d" });
    const total = await meter(withSql);
    for (const n of range(2))
      await mill.enqueue(echo, n, { key: "new", unique: { key: "u", onConflict: "replace" } });
    await mill.drain("default", { maxJobs: 10 });
    await Promise.all([mill.sweep(), mill.stats(), mill.schedules.get("1")]);
    return total("rowsRead");
  };
  const few = await rowsRead(60);
  expect(few).toBeGreaterThan(0);
  expect(await rowsRead(1000)).toBeLessThan(few * 1.1);
});

test("the rows that a scrape reads do not grow with the jobs, and are bounded for keys", async () => {
  const rowsRead = async (jobs, lanes) => {
    const { mill, withSql } = setUp();
    await mill.enqueueMany(echo, range(jobs));
    await mill.drain();
    await mill.enqueueMany(echo, range(jobs), { delay: "1w" });
    await mill.enqueueMany(echo, range(jobs), (n) => ({ key: `${n % lanes}`, priority: n % 2 }));
    const total = await meter(withSql);
    expect(await mill.metrics()).toContain(`{queue="default",state="ready"} ${jobs}\n`);
    return total("rowsRead");
  };
  const few = await rowsRead(10, 3);
  expect(few).toBeGreaterThan(0);
  expect(await rowsRead(3000, 3)).toBe(few);
  expect(await rowsRead(3000, 3000)).toBe(await rowsRead(200, 200));
});

test("metrics bill one row for an active minute, and an idle queue one for five minutes of sweeps", async () => {
  const { mill, total } = await meteredMill(0);
  for (const n of range(10)) {
    await mill.clock.advance("1m");
    await mill.enqueue(echo, n);
    await mill.drain();
  }
  // All but the first job are counted late, and the last has yet to be.
  expect(await total("rowsWritten")).toBe(10 * (9 + 1) - 1);
  for (const _ of range(10)) {
    await mill.clock.advance("1m");
    await Promise.all([mill.drain(), mill.sweep(), mill.metrics(), mill.activity()]);
  }
  expect(await total("rowsWritten")).toBe(10 * (10 + 1) + 2);
});

test("the charts read about a row for each active minute", async () => {
  const { mill, withSql } = setUp();
  for (const n of range(40)) {
    await mill.enqueue(echo, n);
    await mill.drain();
    await mill.clock.advance("1m");
  }
  const total = await meter(withSql);
  const [{ points }] = (await mill.activity({ window: "24h" })).queues;
  expect(points.reduce((sum, { succeeded }) => sum + succeeded, 0)).toBe(40);
  expect(await total("rowsRead")).toBeLessThan(2 * 40 + 50);
});
