// Records job starts in `millrace_starts`, the sliding window behind rate limits.

import { groupBy } from "../../src/core/support/slices.ts";
import type { Settling } from "../../src/store/queue.ts";
import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";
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

/** Takes back the starts of the jobs that never began. Must come before the writes are applied. */
export function refundStarts(batch: SqliteBatch, writes: readonly Settling[]): void {
  const unstarted = writes.filter(({ isUnstarted }) => isUnstarted);
  for (const [lease, some] of groupBy(unstarted, (write) => write.lease)) {
    // A job that had expired when it was claimed was never counted.
    const held = sql`
      millrace_jobs WHERE ${isAmong(some.map(({ id }) => id))}
        AND +queue = :queue AND +state = 'running' AND +lease = ${lease}
        AND started_at < coalesce(expires_at, ${NEVER})`;
    const counts = sql`count(*) AS unspent, min(started_at) AS since FROM ${held}`;
    refund(batch, "rate", sql`SELECT '' AS counted, ${counts}`);
    refund(
      batch,
      "keyRate",
      sql`SELECT +limit_key AS counted, ${counts} AND counted <> '' GROUP BY 1`,
    );
    if (!batch.uses("keyRate")) continue;
    batch.add(sql`
      UPDATE millrace_keys SET opens_at = NULL
      WHERE queue = :queue AND limit_key IN (SELECT limit_key FROM ${held}) AND +opens_at < ${NEVER}`);
  }
}

/** Takes `unspent` off the first starts at or after `since`, and off every later total. */
function refund(batch: SqliteBatch, kind: RateKind, counts: SQL): void {
  if (!batch.uses(kind)) return;
  const rules = new LimitRules(batch);
  const before = `SELECT total - jobs FROM ${rules.startsOf("counted")} AND at >= since ORDER BY at LIMIT 1`;
  batch.add(sql`
    UPDATE millrace_starts SET total = max(base, total - unspent),
      jobs = max(base, total - unspent) - max(base, total - jobs - unspent)
    FROM (SELECT *, (${sql.raw(before)}) AS base FROM (${counts})
      WHERE since > :now - ${sql.raw(rules.period(kind))} LIMIT -1)
    WHERE queue = :queue AND limit_key = counted AND at >= since`);
  batch.add(sql`
    DELETE FROM millrace_starts WHERE (queue, limit_key, at) IN (
      SELECT queue, limit_key, at FROM (${counts})
      CROSS JOIN ${sql.raw(rules.startsOf("counted"))} AND at >= since AND jobs = 0)`);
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
