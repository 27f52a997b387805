// Records job starts in `millrace_starts`, the sliding window behind rate limits.

import { type SQL, sql } from "drizzle-orm";
import type { Later, SqliteBatch } from "./batch.ts";
import { LimitRules, type RateKind } from "./limit-rules.ts";

/**
 * Counts a claim against a rate limit, if the queue has one. `taken` selects each claimed job's
 * key.
 */
export function recordStarts(batch: SqliteBatch, kind: RateKind, taken: SQL): void {
  if (!batch.uses(kind)) return;
  const rules = new LimitRules(batch);
  const last = (column: string): string =>
    `coalesce((SELECT ${column} FROM ${rules.startsOf("taken.counted")} ORDER BY at DESC LIMIT 1), 0)`;
  const counts =
    kind === "rate"
      ? sql`SELECT '' AS counted, count(*) AS jobs FROM (${taken})`
      : sql`SELECT limit_key AS counted, count(*) AS jobs FROM (${taken}) WHERE counted <> '' GROUP BY 1`;
  batch.add(sql`
    INSERT INTO millrace_starts (queue, limit_key, at, jobs, total)
    SELECT :queue, counted, ${sql.raw(`max(:now, ${last("at")}), jobs, jobs + ${last("total")}`)}
    FROM (${counts}) AS taken WHERE jobs > 0 AND ${sql.raw(rules.period(kind))} IS NOT NULL
    ON CONFLICT DO UPDATE SET jobs = jobs + excluded.jobs, total = excluded.total`);
}

const RANGES: Record<RateKind, string> = {
  rate: "millrace_starts WHERE limit_key = ''",
  keyRate: "millrace_starts INDEXED BY millrace_starts_age WHERE limit_key <> ''",
};

/** Deletes starts that are older than their rate's window. Returns whether more may be left. */
export function deleteOldStarts(batch: SqliteBatch, limit: number): Later<boolean> {
  const counts = (["rate", "keyRate"] as const).map((kind) => {
    const period = sql.raw(new LimitRules(batch).period(kind));
    batch.add(sql`
      DELETE FROM millrace_starts WHERE (queue, limit_key, at) IN (
        SELECT queue, limit_key, at FROM ${sql.raw(RANGES[kind])} AND queue = :queue
          AND at <= :now - coalesce(${period}, 0) ORDER BY at LIMIT ${limit})`);
    return batch.add(sql`SELECT changes()`);
  });
  return () => counts.some((rows) => Number(rows()[0]?.[0]) === limit);
}
