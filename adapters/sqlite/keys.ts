import { type SQL, sql } from "drizzle-orm";
import type { Batch } from "./batch.ts";
import { withGate } from "./gate.ts";
import { NEVER, RULES } from "./rules.ts";

// Keeps the line of keys. Whatever readies a job puts its key in line without asking whether it may
// run. A claim passes over those that may not, and then takes them out of the line.

// More than the keys in one statement.
const TURNS_PER_STATEMENT = 100_000;

const keyOfJobWhere = (condition: string): string => `EXISTS (
  SELECT 1 FROM millrace_keys AS lane
  WHERE lane.queue = millrace_jobs.queue AND lane.limit_key = millrace_jobs.limit_key AND ${condition})`;

/** Of a job: its key sleeps until the job that holds it is ready, or is gone. */
export const IS_KEY_WAITING: SQL = sql.raw(keyOfJobWhere(`opens_at = ${NEVER}`));
/** Of a job: if it became ready, a claim would find it. */
export const IS_KEY_LINED_UP: SQL = sql.raw(
  `(limit_key = '' OR ${keyOfJobWhere(`opens_at IS NOT ${NEVER}`)})`,
);

/** Puts the keys of these jobs in line. `which` finds its rows by id. */
export function lineUpKeys(batch: Batch, queue: string, which: SQL): void {
  const never = sql.raw(String(NEVER));
  batch.add(sql`
    INSERT INTO millrace_keys (queue, limit_key, priority, turn)
    SELECT queue, limit_key, min(priority),
      (SELECT turn FROM millrace_queues WHERE name = ${queue}) + row_number() OVER (ORDER BY min(id))
    FROM millrace_jobs WHERE +queue = ${queue} AND +limit_key <> '' AND ${which} GROUP BY +limit_key
    ON CONFLICT DO UPDATE
    SET priority = min(priority, excluded.priority), opens_at = nullif(opens_at, ${never})
    WHERE excluded.priority < priority OR opens_at = ${never}`);
  batch.add(sql`
    UPDATE millrace_queues SET turn = turn + ${sql.raw(String(TURNS_PER_STATEMENT))}
    WHERE name = ${queue} AND changes() > 0`);
}

export function wakeKeys(batch: Batch, queue: string, limit: number): void {
  batch.add(sql`
    UPDATE millrace_keys SET opens_at = NULL WHERE queue = ${queue} AND limit_key IN (
      SELECT limit_key FROM millrace_keys INDEXED BY millrace_keys_line
      WHERE queue = ${queue} AND opens_at <= ${batch.now} ORDER BY opens_at LIMIT ${limit})`);
}

const OWN_KEY = "millrace_keys.limit_key";
const FIRST_PRIORITY = sql.raw(RULES.firstReady("priority", OWN_KEY));
const RATE_OPENS_AT = sql.raw(RULES.rateOpensAt("key_rate", OWN_KEY));
const NEXT_JOB = sql.raw(RULES.nextOf(OWN_KEY));

/** Sends keys that have just had a turn to the back of the line. `served` selects them from `gate`. */
export function sendToBack(batch: Batch, queue: string, served: SQL): void {
  const isServed = sql`queue = ${queue} AND limit_key IN (${served})`;
  const gate = withGate(batch, queue);
  batch.add(sql`${gate} DELETE FROM millrace_keys WHERE ${isServed} AND ${FIRST_PRIORITY} IS NULL`);
  batch.add(sql`${gate} UPDATE millrace_keys
    SET priority = ${FIRST_PRIORITY}, turn = (SELECT turn + 1 FROM gate), opens_at = ${RATE_OPENS_AT}
    WHERE ${isServed}`);
  batch.add(sql`${gate} UPDATE millrace_queues
    SET turn = turn + 1, keyless_turn = iif('' IN (${served}), turn + 1, keyless_turn)
    WHERE name = ${queue} AND EXISTS (${served})`);
}

const AHEAD_OF_FIRST_OPEN = sql.raw(`
  SELECT limit_key FROM ${RULES.keysWithSlots} AND (priority, turn, limit_key) < (
    SELECT * FROM (SELECT priority, turn, limit_key FROM ${RULES.openKeys} LIMIT 1)
    UNION ALL SELECT ${NEVER}, 0, '' LIMIT 1)`);

/** Clears the front of the line of keys that have no job, or must wait for a rate or a retry. */
export function tidyLine(batch: Batch, queue: string, limit: number): void {
  const isStuck = sql`queue = ${queue} AND limit_key IN (${AHEAD_OF_FIRST_OPEN} LIMIT ${limit})`;
  const gate = withGate(batch, queue);
  batch.add(sql`${gate} DELETE FROM millrace_keys WHERE ${isStuck} AND ${FIRST_PRIORITY} IS NULL`);
  batch.add(sql`${gate} UPDATE millrace_keys
    SET opens_at = iif(${NEXT_JOB} IS NULL, ${sql.raw(String(NEVER))}, ${RATE_OPENS_AT})
    WHERE ${isStuck} AND ${FIRST_PRIORITY} IS NOT NULL`);
}
