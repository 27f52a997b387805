import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { createTestClock } from "millrace/testing";
import { expect, test } from "vitest";
import { newPool, newSchema } from "../support/postgres.ts";

const job = defineJob({ name: "job", run() {} });

test("one job on an idle queue writes 14 rows, and makes under 50 scans", async () => {
  const [schema, pool, clock] = [newSchema(), newPool({ max: 1 }), createTestClock()];
  const mill = createMillrace({ store: postgres(pool, { schema, clock }), jobs: [job], clock });
  const counted = `SELECT sum(seq_scan + idx_scan)::int AS scans, sum(n_tup_ins + n_tup_upd + n_tup_del)::int AS writes
    FROM pg_stat_xact_user_tables WHERE schemaname = $1`;
  const countsNow = async () => (await pool.query(counted, [schema])).rows[0];
  const costOf = async (action) => {
    await pool.query("BEGIN");
    const before = await countsNow();
    await action();
    const after = await countsNow();
    await pool.query("COMMIT");
    return { scans: after.scans - before.scans, writes: after.writes - before.writes };
  };
  // The first job adds the rows of counters.
  await mill.enqueue(job);
  await mill.drain();

  const enqueue = await costOf(() => mill.enqueue(job));
  const drain = await costOf(() => mill.drain());
  expect([enqueue.writes, drain.writes]).toEqual([3, 11]);
  // It is 44, but planning a statement anew may read an index too.
  expect(enqueue.scans + drain.scans).toBeLessThan(50);
});
