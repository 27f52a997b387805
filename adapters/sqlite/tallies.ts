// Writes a queue's metrics: counters, timings, and when consumers and sweeps were last seen.

import {
  CONSUMER_KEPT,
  type Counter,
  HISTORY_KEPT,
  HISTORY_STEP,
  MOST_CONSUMERS,
  SIGHTING_LAG,
  SWEEP_LAG,
  type Tally,
} from "../../src/store/metrics.ts";
import type { ExtendRequest } from "../../src/store/queue.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";

// Metrics live in the queue's row of `millrace_queues`. Most functions here return assignments for
// `recount`, which writes that row anyway, so they cost no extra statement or billed row.

export const plus = (tally: SQL, more: SQL): SQL => sql`json_patch(${tally}, (
  SELECT json_group_object(key, value + coalesce(${tally}->>key, 0)) FROM json_each(${more})))`;

const STEP = sql.raw(String(HISTORY_STEP));
const THIS_MINUTE = sql`iif(recent_at < minute, '{}', recent)`;
const TOTALS = sql`iif(recent_at < minute, ${plus(sql`totals`, sql`recent`)}, totals)`;

/**
 * Adds the number of jobs just changed to `counter`, and `timings` to the same tally. A trigger
 * moves each finished minute to `millrace_history`.
 */
export function tallyAssignment(
  batch: SqliteBatch,
  counter?: Counter,
  timings?: Tally,
): SQL | undefined {
  if (!counter && !timings) return undefined;
  const timed = timings ? plus(THIS_MINUTE, sql`${JSON.stringify(timings)}`) : THIS_MINUTE;
  const path = counter && sql.raw(`'$.${counter}'`);
  const recent = path
    ? sql`json_set(${timed}, ${path}, changes() + coalesce(${THIS_MINUTE}->>${path}, 0))`
    : timed;
  return sql`(recent_at, recent, totals) = (
    SELECT max(recent_at, minute), ${recent}, ${TOTALS}
    FROM (SELECT CAST(${batch.now} / ${STEP} AS INTEGER) * ${STEP} AS minute))`;
}

type ConsumerActivity = Pick<ExtendRequest, "consumer" | "leaseFor">;

// Each entry of `consumers` is [name, last seen, expiry], with the most recent first.
function consumerAssignment({ consumer, leaseFor }: ConsumerActivity): SQL {
  return sql`consumers = (SELECT json_group_array(json(value)) FROM (
    SELECT json_array(${consumer}, :now, :now + ${Math.max(leaseFor, CONSUMER_KEPT)}) AS value
    UNION ALL SELECT value FROM json_each(consumers) WHERE value->>0 <> ${consumer} AND value->>2 > :now
    LIMIT ${MOST_CONSUMERS}))`;
}

export function claimAssignments(activity: ConsumerActivity): SQL | undefined {
  return activity.consumer === undefined
    ? undefined
    : sql`claimed_at = :now, ${consumerAssignment(activity)}`;
}

/** Must follow the statement that extends the leases. */
export function noteExtension(batch: SqliteBatch, activity: ConsumerActivity): void {
  if (activity.consumer === undefined) return;
  const keptFor = Math.max(activity.leaseFor, CONSUMER_KEPT);
  batch.add(sql`
    UPDATE millrace_queues SET ${consumerAssignment(activity)} WHERE name = :queue AND changes() > 0 AND NOT EXISTS (
      SELECT 1 FROM json_each(consumers) WHERE value->>0 = ${activity.consumer}
        AND min(value->>1, (value->>2) - ${keptFor}) > :now - ${SIGHTING_LAG})`);
}

export const SWEEP_ASSIGNMENT: SQL = sql.raw("swept_at = :now");

/** Records the sweep's time and deletes old history. Returns whether more history may be left. */
export function noteSweep(batch: SqliteBatch, limit: number): Later<boolean> {
  batch.add(sql`
    UPDATE millrace_queues SET ${SWEEP_ASSIGNMENT}
    WHERE name = :queue AND (swept_at IS NULL OR swept_at <= :now - ${SWEEP_LAG})`);
  const deleted = batch.add(sql`
    DELETE FROM millrace_history WHERE queue = :queue AND at IN (
      SELECT at FROM millrace_history WHERE queue = :queue AND at < :now - ${HISTORY_KEPT} ORDER BY at LIMIT ${limit})
    RETURNING 1`);
  return () => deleted().length === limit;
}
