// Maintains the line of keys: the round-robin order in which a claim serves jobs that have a key.

import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { SqliteBatch } from "./batch.ts";
import { LimitRules } from "./limit-rules.ts";
import { recordStarts } from "./starts.ts";

// Any statement that readies a job puts its key in line without checking the limits. A claim
// removes blocked keys from the line as they reach the front.

// More than one statement can put in line, so that the turns of two statements never overlap.
const TURNS_PER_STATEMENT = 100_000;

const keyOfJobWhere = (condition: string): string => `EXISTS (
  SELECT 1 FROM millrace_keys AS lane
  WHERE lane.queue = millrace_jobs.queue AND lane.limit_key = millrace_jobs.limit_key AND ${condition})`;

/** Condition on a job: its key is asleep until the job that holds the key is ready or gone. */
export const IS_KEY_WAITING: SQL = sql.raw(keyOfJobWhere(`opens_at = ${NEVER}`));
/** Condition on a job: a claim would find it if it became ready. */
export const IS_KEY_LINED_UP: SQL = sql.raw(
  `(limit_key = '' OR ${keyOfJobWhere(`opens_at IS NOT ${NEVER}`)})`,
);

/** Puts the keys of the jobs in `which` in line. `which` must select by id. */
export function lineUpKeys(batch: SqliteBatch, queue: string, which: SQL): void {
  if (!batch.uses("keys")) return;
  const never = sql.raw(String(NEVER));
  batch.add(sql`
    INSERT INTO millrace_keys (queue, limit_key, priority, turn)
    SELECT queue, limit_key, min(priority),
      (SELECT turn FROM millrace_gates WHERE queue = ${queue}) + row_number() OVER (ORDER BY min(id))
    FROM millrace_jobs WHERE +queue = ${queue} AND +limit_key <> '' AND ${which} GROUP BY +limit_key
    ON CONFLICT DO UPDATE
    SET priority = min(priority, excluded.priority), opens_at = nullif(opens_at, ${never})
    WHERE excluded.priority < priority OR opens_at = ${never}`);
  batch.add(sql`
    UPDATE millrace_gates SET turn = turn + ${sql.raw(String(TURNS_PER_STATEMENT))}
    WHERE queue = ${queue} AND changes() > 0`);
}

/** Puts back in line the first `limit` sleeping keys that are due to wake by `until`. */
export function wakeKeys(batch: SqliteBatch, until: SQL | number, limit: SQL | number): void {
  batch.add(sql`
    UPDATE millrace_keys SET opens_at = NULL WHERE queue = :queue AND limit_key IN (
      SELECT limit_key FROM millrace_keys INDEXED BY millrace_keys_line
      WHERE queue = :queue AND opens_at <= ${until} ORDER BY opens_at LIMIT ${limit})`);
}

const OWN_KEY = "millrace_keys.limit_key";

/**
 * Counts the jobs just claimed against their keys' rates, and sends those keys to the back of the
 * line. Must directly follow the jobs' `recount`, as it reads `changes()`. `taken` selects the keys
 * by scanning every running job, so it is evaluated only if jobs were claimed.
 */
export function endTurns(batch: SqliteBatch, taken: SQL): void {
  const rules = new LimitRules(batch);
  batch.add(sql`
    UPDATE millrace_gates SET has_served = changes(), turn = turn + 1,
      keyless_turn = iif(changes() AND '' IN (${taken}), turn + 1, keyless_turn)
    WHERE queue = :queue AND (changes() OR has_served)`);
  const served = sql`${taken} LIMIT iif(${sql.raw(rules.gate("has_served"))}, -1, 0)`;
  recordStarts(batch, "keyRate", served);
  const isServed = sql`queue = :queue AND limit_key IN (${served})`;
  const priority = sql.raw(rules.firstReady("priority", OWN_KEY));
  batch.add(sql`DELETE FROM millrace_keys WHERE ${isServed} AND ${priority} IS NULL`);
  batch.add(sql`
    UPDATE millrace_keys SET priority = ${priority}, turn = ${sql.raw(rules.gate("turn"))},
      opens_at = ${sql.raw(rules.rateOpensAt("keyRate", OWN_KEY))}
    WHERE ${isServed}`);
}

/**
 * Removes or repositions the keys at the front of the line that have no ready job, must wait for a
 * rate limit or a retry, or no longer have the high-priority job that put them there.
 */
export function pruneKeyLine(batch: SqliteBatch, limit: number): void {
  const rules = new LimitRules(batch);
  const priority = rules.firstReady("priority", OWN_KEY);
  const isInPlace = `AND ${rules.firstReady("priority", "lane.limit_key")} <= lane.priority`;
  // A key with no job is marked for the next statement to delete.
  const opensAt = `CASE WHEN ${priority} IS NULL THEN -1
    WHEN ${rules.nextOf(OWN_KEY)} IS NULL THEN ${NEVER} ELSE ${rules.rateOpensAt("keyRate", OWN_KEY)} END`;
  batch.add(
    sql.raw(`
      UPDATE millrace_keys SET opens_at = ${opensAt}, priority = coalesce(${priority}, priority)
      WHERE queue = :queue AND limit_key IN (
        SELECT limit_key FROM ${rules.keysWithSlots} AND (priority, turn, limit_key) < (
          SELECT * FROM (SELECT priority, turn, limit_key FROM ${rules.openKeys(isInPlace)} LIMIT 1)
          UNION ALL SELECT ${NEVER}, 0, '' LIMIT 1)
        LIMIT ${limit})`),
  );
  batch.add(
    sql`DELETE FROM millrace_keys INDEXED BY millrace_keys_line WHERE queue = :queue AND opens_at = -1`,
  );
}
