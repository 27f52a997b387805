// Counts many jobs in one write of their queue's row, where each would otherwise take three.
//
// While a queue's `counted_through` is set, its row leaves out the jobs with higher ids, and no other job is
// ready or running. Their own rows say all that it lacks, so nothing is lost with the process. Only a batch
// that `countsLater` may move jobs meanwhile: after any other, a trigger counts the queue afresh.

import type { JobState } from "../../src/core/job/state.ts";
import { HISTORY_STEP, type Tally } from "../../src/store/metrics.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import type { SqliteRow } from "./driver.ts";
import { FEATURE } from "./features.ts";
import { plus, tallyAssignment } from "./tallies.ts";

/** What must hold of a job or a call, for it to be counted later. */
export interface LateTerms {
  queue: string;
  /** Ids must be above this. */
  countedThrough: string;
  /** The end of the minute, or when a counted job falls due if that is sooner. */
  until: number;
  /** The queue's one consumer, and how long a sighting of it counts. */
  consumer: string;
  keptFor: number;
}

const firstDue = (state: JobState): string => `coalesce((
  SELECT min(due_at) FROM millrace_jobs INDEXED BY millrace_jobs_due
  WHERE queue = millrace_queues.name AND state = '${state}' AND due_at IS NOT NULL), 1e18)`;
const NEXT_DUE = `min(${firstDue("scheduled")}, ${firstDue("waiting")})`;
const KEPT_FOR = "(consumers->>'$[0][2]') - (consumers->>'$[0][1]')";
const TERMS = sql.raw(`name, counted_through, min(recent_at + ${HISTORY_STEP}, ${NEXT_DUE}),
  consumers->>'$[0][0]', ${KEPT_FOR}`);

function toTerms(rows: Later<SqliteRow[]>): Later<LateTerms | null> {
  return () => {
    const [row] = rows();
    if (!row) return null;
    const [queue, countedThrough, until, consumer, keptFor] = Array.from(row);
    return { queue, countedThrough, until, consumer, keptFor } as LateTerms;
  };
}

export function readLateTerms(batch: SqliteBatch): Later<LateTerms | null> {
  return toTerms(
    batch.add(sql`SELECT ${TERMS} FROM millrace_queues WHERE counted_through IS NOT NULL`),
  );
}

/** Does nothing unless the queue is idle, has no limits, and holds no id as high as `firstId`. */
export function beginCountingLate(batch: SqliteBatch, firstId: string): Later<LateTerms | null> {
  const lastId = sql`(SELECT coalesce(max(id), '') FROM millrace_jobs)`;
  return toTerms(
    batch.add(sql`
      UPDATE millrace_queues SET counted_through = ${lastId}, ${tallyAssignment(batch, undefined, {})}
      WHERE name = :queue AND ready + running = 0 AND json_array_length(consumers) = 1
        AND ${lastId} < ${firstId} AND ${sql.raw(NEXT_DUE)} > :now
        AND NOT EXISTS (SELECT 1 FROM millrace_gates WHERE queue = :queue AND features & ${FEATURE.settings})
      RETURNING ${TERMS}`),
  );
}

const LATE_STATES = ["ready", "running", "succeeded", "dead"] as const;
const BY_STATE = sql.raw(
  LATE_STATES.map((state) => `count(*) FILTER (WHERE state = '${state}') AS late_${state}`).join(),
);
const ADD_BY_STATE = sql.raw(
  LATE_STATES.map((state) => `${state} = ${state} + late_${state}`).join(),
);
const UNCOUNTED = sql`millrace_jobs
  WHERE id > (SELECT counted_through FROM millrace_queues WHERE name = :queue) AND +queue = :queue`;

/** From `tally`, and `started`, which is the time of the latest claim. */
const SET_METRICS = sql`recent = ${plus(sql`recent`, sql`tally`)},
  claimed_at = iif(started > claimed_at, started, coalesce(claimed_at, started)),
  consumers = iif(started > consumers->>'$[0][1]',
    json_set(consumers, '$[0][1]', started, '$[0][2]', started + ${sql.raw(KEPT_FOR)}), consumers)`;

/** What the queue's row lacks. */
export function readLateCounts(batch: SqliteBatch): Later<[JobState, number][]> {
  const rows = batch.add(sql`SELECT ${BY_STATE} FROM ${UNCOUNTED}`);
  return () => LATE_STATES.map((state, index) => [state, Number(rows()[0]?.[index])]);
}

export function finishCountingLate(batch: SqliteBatch): Later<null> {
  const tally = sql`(
    SELECT json_group_object(key, sum) FROM (
      SELECT key, sum(value) AS sum
      FROM (SELECT json_set(coalesce(timings, '{}'), '$.enqueued', 1,
          '$.succeeded', state = 'succeeded', '$.dead', state = 'dead') AS own FROM ${UNCOUNTED}), json_each(own)
      GROUP BY key))`;
  batch.add(sql`
    UPDATE millrace_queues SET counted_through = NULL, ${ADD_BY_STATE}, ${SET_METRICS}
    FROM (SELECT ${BY_STATE}, max(started_at) AS started, ${tally} AS tally FROM ${UNCOUNTED})
    WHERE name = :queue AND counted_through IS NOT NULL`);
  return () => null;
}

/** For running jobs that an ack is about to delete, and with them the record of their lives. */
export function countBeforeDeleting(
  batch: SqliteBatch,
  which: SQL,
  endedAs: "succeeded" | "dead",
  timings: Tally = {},
): void {
  batch.add(sql`
    UPDATE millrace_queues SET ${SET_METRICS}
    FROM (SELECT max(started_at) AS started,
        json_set(${JSON.stringify(timings)}, '$.enqueued', count(*), ${`$.${endedAs}`}, count(*)) AS tally
      FROM millrace_jobs WHERE ${which} AND +state = 'running' AND +queue = :queue)
    WHERE name = :queue AND started IS NOT NULL`);
}
