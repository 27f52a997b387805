import { type SQL, sql } from "drizzle-orm";
import type { Batch } from "./batch.ts";
import { withGate } from "./gate.ts";
import { RULES } from "./rules.ts";

const last = (column: string): SQL =>
  sql.raw(
    `coalesce((SELECT ${column} FROM ${RULES.startsOf("taken.limit_key")} ORDER BY at DESC LIMIT 1), 0)`,
  );

/** Counts a claim against a rate. `taken` selects `limit_key` and `jobs`, and may read `gate`. */
export function recordStarts(batch: Batch, queue: string, taken: SQL): void {
  batch.add(sql`${withGate(batch, queue)}
    INSERT INTO millrace_starts (queue, limit_key, at, jobs, total)
    SELECT ${queue}, limit_key, max((SELECT now FROM gate), ${last("at")}), jobs, jobs + ${last("total")}
    FROM (${taken}) AS taken WHERE jobs > 0
    ON CONFLICT DO UPDATE SET jobs = jobs + excluded.jobs, total = excluded.total`);
}

/** Deletes what has left its rate's window. Returns whether more may be left. */
export function forgetStarts(batch: Batch, queue: string, limit: number): () => boolean {
  const ranges = {
    rate: sql`millrace_starts WHERE limit_key = ''`,
    key_rate: sql`millrace_starts INDEXED BY millrace_starts_age WHERE limit_key <> ''`,
  };
  const counts = Object.entries(ranges).map(([kind, range]) => {
    batch.add(sql`${withGate(batch, queue)}
      DELETE FROM millrace_starts WHERE (queue, limit_key, at) IN (
        SELECT queue, limit_key, at FROM ${range} AND queue = ${queue}
          AND at <= (SELECT now - coalesce(${sql.raw(kind)}_per, 0) FROM gate) ORDER BY at LIMIT ${limit})`);
    return batch.add(sql`SELECT changes()`);
  });
  return () => counts.some((rows) => Number(rows()[0]?.[0]) === limit);
}
