/** @module-tag slow */
import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { createTestClock } from "millrace/testing";
import { expect, test } from "vitest";
import { newPool, newSchema } from "../support/postgres.ts";
import { range } from "../support/world.ts";

const job = defineJob({ name: "job", run: (n) => n });
const NO_WRITES = { acks: [], retries: [], extensions: [] };
const CLAIM = { queue: "default", leaseFor: 1000, limit: 1, maxBytes: 1e6, ...NO_WRITES };
const DAY = 86_400_000;
const SUCCESS = { state: "succeeded", attempts: 1, error: null, result: "1", keepFor: DAY };

/** One connection, which keeps the plans that it made while the table held one row. */
async function analysedWithOneRow() {
  const [schema, pool, clock] = [newSchema(), newPool({ max: 1 }), createTestClock()];
  const store = postgres(pool, { schema, clock });
  const mill = createMillrace({ store, jobs: [job] });
  await mill.enqueue(job, 0);
  await pool.query(
    `ALTER TABLE "${schema}".jobs SET (autovacuum_enabled = false); ANALYZE "${schema}".jobs`,
  );
  return { schema, pool, clock, store, mill };
}

async function rowsReadBy(pool, schema, action) {
  const counted = `SELECT sum(seq_tup_read + idx_tup_fetch)::int AS rows FROM pg_stat_xact_user_tables
    WHERE schemaname = $1 AND relname <> 'counts'`;
  const rowsRead = async () => (await pool.query(counted, [schema])).rows[0].rows;
  await pool.query("BEGIN");
  const before = await rowsRead();
  await action();
  const read = (await rowsRead()) - before;
  await pool.query("COMMIT");
  return read;
}

test("analysed with one row and given 1,000 more, a claim of one takes exactly one", async () => {
  const { store, mill } = await analysedWithOneRow();
  await mill.enqueueMany(job, range(1000));
  expect((await store.claim({ ...CLAIM, lease: "token" })).jobs).toHaveLength(1);
  expect(await mill.stats("default")).toMatchObject({ running: 1, ready: 1000 });
  expect((await mill.list({ state: "running" })).jobs).toHaveLength(1);
});

test("plans made for one row read few rows once there are 15,000", async () => {
  const { schema, pool, clock, store, mill } = await analysedWithOneRow();
  const everyOperation = async () => {
    const urgent = (n) => ({ priority: -1, idempotencyKey: `${clock.now()} ${n % 4}` });
    await mill.enqueueMany(job, range(5), urgent);
    const lease = crypto.randomUUID();
    const { jobs } = await store.claim({ ...CLAIM, lease, limit: 4 });
    const write = { lease, attempts: 1, lostLeases: 0, error: null, result: null };
    const [kept, dropped, retried, lost] = jobs.map(({ id }) => ({ ...write, id }));
    await store.claim({
      ...CLAIM,
      lease,
      retries: [{ ...retried, delay: 5 }],
      extensions: [lost],
      acks: [kept, dropped, { ...kept, lease: "stale" }].map((each, n) => ({
        ...each,
        state: "succeeded",
        keepFor: n === 1 ? 0 : 5,
      })),
    });
    await clock.advance(1000);
    expect(await mill.sweep()).toMatchObject({ recovered: 1 });
    await Promise.all([retried, lost].map(({ id }) => mill.cancel(id)));
    await mill.stats();
  };
  for (const _ of range(8)) await everyOperation();
  await mill.enqueueMany(job, range(15_000), (n) => ({
    delay: n % 2 ? "1d" : 0,
    idempotencyKey: `${n}`,
  }));
  // Many other consumers' leases, and many results that were stored one at a time.
  for (const n of range(600)) {
    const lease = `other ${n}`;
    const [{ id }] = (await store.claim({ ...CLAIM, lease, leaseFor: DAY })).jobs;
    if (n % 2) await store.ack({ queue: "default", acks: [{ ...SUCCESS, id, lease }] });
  }

  const read = await rowsReadBy(pool, schema, everyOperation);
  expect([read > 0, read < 200], `${read} rows`).toEqual([true, true]);
});

test("acks in bulk write no index entry for their jobs, and leave no lease behind", async () => {
  const { schema, pool, store, mill } = await analysedWithOneRow();
  await mill.enqueueMany(job, range(1999));
  const { jobs } = await store.claim({ ...CLAIM, lease: "token", limit: 2000 });
  const counted = `SELECT n_tup_hot_upd::int AS hot, (SELECT count(*)::int FROM "${schema}".leases) AS leases
    FROM pg_stat_xact_user_tables WHERE schemaname = $1 AND relname = 'jobs'`;
  await pool.query("BEGIN");
  await store.ack({
    queue: "default",
    acks: jobs.map(({ id }) => ({ ...SUCCESS, id, lease: "token" })),
  });
  const { rows } = await pool.query(counted, [schema]);
  await pool.query("COMMIT");
  expect(rows).toEqual([{ hot: 2000, leases: 0 }]);
});

test("plans made for a few keys read few rows once there are thousands, and parked jobs", async () => {
  const { schema, pool, clock, store } = await analysedWithOneRow();
  const queues = {
    default: {
      limit: 99,
      perKey: 1,
      rate: { limit: 1e6, per: "1h" },
      ratePerKey: { limit: 1, per: "1h" },
    },
  };
  const mill = createMillrace({ store, clock, jobs: [job], queues });
  const everyOperation = async (name) => {
    const unique = { key: name, onConflict: "replace" };
    for (const n of range(2))
      await mill.enqueue(job, n, { key: name, unique, priority: -1, expiresIn: "1d" });
    const { id } = await mill.enqueue(job, 1, { key: name });
    await mill.drain("default", { maxJobs: 3 });
    await Promise.all([
      mill.setPriority(id, 2),
      mill.cancel(id),
      mill.retry(id),
      mill.dead.purge(id),
    ]);
    await clock.advance(10);
    await Promise.all([mill.sweep(), mill.stats()]);
  };
  for (const n of range(8)) await everyOperation(`early ${n}`);
  await mill.enqueueMany(job, range(3000), { key: "busy" });
  await mill.enqueueMany(job, range(3000), (n) => ({
    key: `asleep ${n % 1500}`,
    unique: { key: `${n}` },
  }));
  await mill.drain();
  await mill.enqueueMany(job, range(3000), (n) => ({ key: `open ${n}` }));
  await mill.drain("default", { maxJobs: 1 });

  const read = await rowsReadBy(pool, schema, () => everyOperation("late"));
  expect([read > 0, read < 400], `${read} rows`).toEqual([true, true]);
});

test("plans made for a few workflows read few rows once thousands are waiting", async () => {
  const { schema, pool, clock, store } = await analysedWithOneRow();
  const run = async (_, ctx) => {
    await ctx.step("first", () => 1);
    await Promise.all([ctx.waitFor("go", { timeout: "1d" }), ctx.sleep("pause", 5)]);
    await ctx.call("child", job, 1, { delay: 5 });
  };
  const mill = createMillrace({ store, clock, jobs: [job, defineJob({ name: "flow", run })] });
  const everyOperation = async () => {
    const [done, cancelled] = await mill.enqueueMany("flow", range(2), { keepFor: 0 });
    for (const { id } of [done, cancelled]) await mill.signal(id, "go");
    for (const round of range(3)) {
      await mill.drain();
      if (round === 1) await mill.cancel(cancelled.id);
      await clock.advance(5);
    }
    expect([await mill.get(done.id), await mill.steps(done.id)]).toEqual([null, []]);
  };
  for (const _ of range(8)) await everyOperation();
  await mill.enqueueMany("flow", range(3000));
  for (const _ of range(2)) await mill.drain().then(() => clock.advance(5));

  const read = await rowsReadBy(pool, schema, everyOperation);
  expect([read > 0, read < 600], `${read} rows`).toEqual([true, true]);
});

test("a scrape reads as many rows with 15,000 jobs as with ten, and a bounded number for keys", async () => {
  const { schema, pool, mill } = await analysedWithOneRow();
  const add = async (jobs, lanes) => {
    await mill.enqueueMany(job, range(jobs), { delay: "1d" });
    await mill.enqueueMany(job, range(jobs), (n) => ({ key: `${n % lanes}`, priority: n % 2 }));
  };
  const rowsRead = () => rowsReadBy(pool, schema, () => mill.metrics());
  await add(6, 3);
  const few = await rowsRead();
  expect(few).toBeGreaterThan(0);
  await add(7500, 3);
  expect(await rowsRead()).toBe(few);
  await add(2000, 2000);
  expect(await rowsRead()).toBeLessThan(few + 100);
});

test("a list or an export of a queue reads few rows, however many jobs other queues have", async () => {
  const { schema, pool, store, mill } = await analysedWithOneRow();
  await mill.enqueueMany(job, range(5), { queue: "small" });
  await mill.drain("small", { maxJobs: 2 });
  await mill.enqueueMany(job, range(8000));
  await mill.drain("default", { maxJobs: 4000 });
  const filters = [{}, { state: "ready" }, { state: "succeeded" }, { name: "x" }, { search: "x" }];
  for (const isAnalysed of [false, true]) {
    if (isAnalysed) await pool.query(`ANALYZE "${schema}".jobs`);
    const read = (action) => rowsReadBy(pool, schema, action);
    for (const filter of filters)
      expect(await read(() => mill.list({ queue: "small", ...filter }))).toBeLessThan(30);
    expect(
      await read(() => store.dumpJobs({ queue: "small", limit: 50, maxBytes: 1e6 })),
    ).toBeLessThan(30);
    expect(await read(() => mill.list({ queue: "default", state: "ready" }))).toBeLessThan(150);
  }
});

test("a list by tag reads only its page, whatever the statistics say of the tag", async () => {
  const { schema, pool, mill } = await analysedWithOneRow();
  const analyse = () => pool.query(`ANALYZE "${schema}".tags`);
  await pool.query(`ALTER TABLE "${schema}".tags SET (autovacuum_enabled = false)`);
  await mill.enqueueMany(job, range(3), { tags: ["rare"] });
  await mill.enqueueMany(job, range(2000), { tags: ["was common"] });
  await analyse();
  await mill.enqueueMany(job, range(4000), (n) => ({ tags: ["common", `n:${n}`] }));
  await mill.enqueueMany(job, range(2000));
  for (let round = 0; round < 2; round++, await analyse()) {
    for (const [tag, found] of Object.entries({
      absent: 0,
      rare: 3,
      common: 10,
      "was common": 10,
    })) {
      const list = async () => {
        const { jobs } = await mill.list({ tag, limit: 10, queue: "default", state: "ready" });
        expect(jobs).toHaveLength(found);
      };
      expect(await rowsReadBy(pool, schema, list), tag).toBeLessThan(10 + 10 * found);
    }
  }
});

test("the life of a job with no tags never touches their table, and a tagged job's leaves no row", async () => {
  const { schema, pool, clock, mill } = await analysedWithOneRow();
  const life = async (tags) => {
    await mill.enqueueMany(job, range(2), (n) => ({ tags, keepFor: n, key: "k" }));
    await mill.enqueue(job, 0, { tags, keepFor: 1 });
    await mill.drain();
    for (const delay of [1, 2])
      await mill.enqueue(job, 0, { tags, debounce: { key: "d", wait: delay * DAY } });
    await mill.cancel((await mill.enqueue(job, 0, { tags })).id);
    await mill.purge("default");
    await clock.advance(100 * DAY);
    await mill.sweep();
    expect((await mill.list()).jobs.length).toBe(0);
  };
  const touches = `SELECT (seq_scan + idx_scan + n_tup_ins)::int AS n FROM pg_stat_xact_user_tables
    WHERE schemaname = $1 AND relname = 'tags'`;
  const touchesBy = async (tags) => {
    await pool.query("BEGIN");
    const before = (await pool.query(touches, [schema])).rows[0].n;
    await life(tags);
    const { n } = (await pool.query(touches, [schema])).rows[0];
    await pool.query("COMMIT");
    return n - before;
  };
  expect(await touchesBy([])).toBe(0);
  expect(await touchesBy(["a", "b"])).toBeGreaterThan(0);
  expect((await pool.query(`SELECT FROM "${schema}".tags`)).rowCount).toBe(0);
});
