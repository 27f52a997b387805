import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { createTestClock } from "millrace/testing";
import { expect, test } from "vitest";
import { newPool, newSchema } from "../support/postgres.ts";
import { range } from "../support/world.ts";

const job = defineJob({ name: "job", run: (n) => n });
const NO_WRITES = { acks: [], retries: [], extensions: [] };
const CLAIM = { queue: "default", leaseFor: 1000, limit: 1, maxBytes: 1e6, ...NO_WRITES };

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
      ...{ ...CLAIM, lease, retries: [{ ...retried, delay: 5 }], extensions: [lost] },
      acks: [kept, dropped, { ...kept, lease: "stale" }].map((each, n) => ({
        ...each,
        state: "dead",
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

  const counted = `SELECT (seq_tup_read + idx_tup_fetch)::int AS rows FROM pg_stat_xact_user_tables
    WHERE schemaname = $1 AND relname = 'jobs'`;
  const rowsRead = async () => (await pool.query(counted, [schema])).rows[0].rows;
  await pool.query("BEGIN");
  const before = await rowsRead();
  await everyOperation();
  const read = (await rowsRead()) - before;
  await pool.query("COMMIT");
  expect([read > 0, read < 200], `${read} rows`).toEqual([true, true]);
});
