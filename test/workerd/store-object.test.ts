import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { defineJob } from "millrace";
import { durableStore } from "millrace/durable-object";
import { createTestMill } from "millrace/testing";
import { expect, onTestFinished, test } from "vitest";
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
  const totals = { rowsRead: 0, rowsWritten: 0 };
  const prototype = await withSql(Object.getPrototypeOf);
  const { exec } = prototype;
  prototype.exec = function (...args) {
    const cursor = exec.apply(this, args);
    // By then the store has read the cursor to its end.
    queueMicrotask(() => {
      for (const field of Object.keys(totals)) totals[field] += cursor[field];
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
  ["1d", 10],
  // Its receipt costs what keeping it would.
  [0, 10],
])("one at a time with a keepFor of %s, it bills %i", async (keepFor, rows) => {
  const { mill, total } = await meteredMill(keepFor);
  for (const n of range(20)) {
    await mill.enqueue(echo, n);
    await mill.drain();
  }
  await mill.clock.advance("1d");
  await mill.sweep();
  expect((await total("rowsWritten")) / 20).toBeCloseTo(rows + 0.02, 1);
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
  const few = await rowsRead(100);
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
  expect(await total("rowsWritten")).toBe(10 * (9 + 1));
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
