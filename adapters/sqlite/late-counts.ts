// Counts many jobs in one write of their queue's row, where each would otherwise take three.
//
// While a queue's `counted_through` is set, its row leaves out the jobs with higher ids, and no other job is
// ready or running. Their own rows say all that it lacks, so nothing is lost with the process. Only a batch
// that `countsLater` may move jobs meanwhile: after any other, a trigger counts the queue afresh.

import { JOB_STATES, type JobState } from "../../src/core/job/state.ts";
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

/** From `tally`, and `started`, which is the time of the latest claim. */
const SET_METRICS = sql`recent = ${plus(sql`recent`, sql`tally`)},
  claimed_at = iif(started > claimed_at, started, coalesce(claimed_at, started)),
  consumers = iif(started > consumers->>'$[0][1]',
    json_set(consumers, '$[0][1]', started, '$[0][2]', started + ${sql.raw(KEPT_FOR)}), consumers)`;

/** What a queue's row lacks. */
export interface Uncounted {
  counts: Map<JobState, number>;
  tally: Tally;
  /** When the latest of the jobs was claimed. */
  started: number | null;
}

// Summed here, since in SQL each key of a tally would be billed as a row read.
export function readUncounted(batch: SqliteBatch): Later<Uncounted> {
  const rows = batch.add(sql`
    SELECT state, started_at, timings FROM millrace_jobs
    WHERE id > (SELECT counted_through FROM millrace_queues WHERE name = :queue) AND +queue = :queue`);
  return () => {
    const all: Uncounted = { counts: new Map(), tally: {}, started: null };
    for (const row of rows()) {
      const [state, started] = [row[0] as JobState, row[1] as number | null];
      const tally: Tally = { ...JSON.parse(String(row[2] ?? "{}")), enqueued: 1 };
      if (state === "succeeded" || state === "dead") tally[state] = 1;
      for (const [key, value] of Object.entries(tally))
        all.tally[key] = (all.tally[key] ?? 0) + value;
      all.counts.set(state, (all.counts.get(state) ?? 0) + 1);
      if (started !== null) all.started = Math.max(started, all.started ?? started);
    }
    return all;
  };
}

/** If the trigger has counted the queue afresh meanwhile, this adds only the metrics. */
export function finishCountingLate(
  batch: SqliteBatch,
  { counts, tally, started }: Uncounted,
): Later<null> {
  const added = JOB_STATES.map(
    (state) =>
      sql`${sql.raw(`${state} = ${state}`)} + iif(counted_through IS NULL, 0, ${counts.get(state) ?? 0}), `,
  );
  batch.add(sql`
    UPDATE millrace_queues SET counted_through = NULL, ${sql.join(added)} ${SET_METRICS}
    FROM (SELECT CAST(${started} AS INTEGER) AS started, ${JSON.stringify(tally)} AS tally)
    WHERE name = :queue`);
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
