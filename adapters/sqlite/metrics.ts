// Reads a queue's metrics. `tallies.ts` writes them.

import { JOB_STATES } from "../../src/core/job/state.ts";
import {
  type MetricsRequest,
  MOST_LANES,
  MOST_OVERDUE,
  type StoredMetrics,
  type Tally,
} from "../../src/store/metrics.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { HAS_VISIBILITY_LEASE } from "./losses.ts";

const firstReady = (filter = ""): string => `(
  SELECT id FROM millrace_jobs INDEXED BY millrace_jobs_ready
  WHERE queue = listed.name AND state = 'ready' ${filter} ORDER BY limit_key, priority, run_at LIMIT 1)`;

// Seeks to the first job of each lane (one key and priority). It uses ">=" on the next priority,
// because with ">" SQLite would scan to the end of each lane.
const OLDEST_READY = `(
  WITH RECURSIVE fronts (lane_key, lane_priority, since) AS (
    SELECT limit_key, priority, max(enqueued_at, run_at)
    FROM millrace_jobs WHERE id = ${firstReady()}
    UNION ALL
    SELECT limit_key, priority, max(enqueued_at, run_at)
    FROM fronts CROSS JOIN millrace_jobs
      ON id = ${firstReady("AND (limit_key, priority) >= (+lane_key, lane_priority + 1)")}
    LIMIT ${MOST_LANES})
  SELECT min(since) FROM fronts)`;

const OVERDUE_LEASES = `(SELECT count(*) FROM (
  SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_due
  WHERE queue = listed.name AND state = 'running' AND due_at <= :now AND NOT ${HAS_VISIBILITY_LEASE}
  LIMIT ${MOST_OVERDUE}))`;

const TOTALS = `(SELECT json_group_object(key, sum) FROM (
  SELECT key, sum(value) AS sum FROM (
    SELECT key, value FROM json_each(totals) UNION ALL SELECT key, value FROM json_each(recent))
  GROUP BY key))`;

const CONSUMERS = `(
  SELECT json_group_array(json_object('name', value->>0, 'seenAt', value->>1))
  FROM json_each(consumers) WHERE value->>2 > :now)`;

const FIELDS = sql.raw(`
  'queue', name, 'now', :now, 'totals', json(${TOTALS}), 'consumers', json(${CONSUMERS}),
  'counts', json_object(${JOB_STATES.map((state) => `'${state}', ${state}`).join()}),
  'isPaused', json(iif((SELECT is_paused FROM millrace_gates WHERE queue = name), 'true', 'false')),
  'oldestReadyAt', ${OLDEST_READY}, 'overdueLeases', ${OVERDUE_LEASES},
  'lastClaimAt', claimed_at, 'lastSweepAt', swept_at`);

type TallyHistory = StoredMetrics["history"];

// Returns each minute's tally for `inSteps` to sum. In SQL, each JSON key would be billed as a row
// read.
function minutesOf({ step, steps }: NonNullable<MetricsRequest["history"]>): SQL {
  const since = sql`(CAST(:now / ${step} AS INTEGER) - ${steps - 1}) * ${step}`;
  return sql`(
    SELECT json_group_array(json_object('at', at, 'tally', json(tally))) FROM (
      SELECT at, tally FROM millrace_history WHERE queue = listed.name AND at >= ${since}
      UNION ALL SELECT recent_at, recent WHERE recent_at >= ${since} AND recent <> '{}'))`;
}

function inSteps(minutes: TallyHistory, step: number): TallyHistory {
  const steps = new Map<number, Tally>();
  for (const { at, tally } of minutes.toSorted((a, b) => a.at - b.at)) {
    const sum = steps.get(at - (at % step)) ?? {};
    for (const [key, value = 0] of Object.entries(tally)) sum[key] = (sum[key] ?? 0) + value;
    steps.set(at - (at % step), sum);
  }
  return Array.from(steps, ([at, tally]) => ({ at, tally }));
}

export function metrics(
  batch: SqliteBatch,
  { queue, history }: MetricsRequest,
): Later<StoredMetrics[]> {
  const rows = batch.add(sql`
    SELECT json_object(${FIELDS}, 'history', json(${history ? minutesOf(history) : sql`'[]'`})) AS metrics
    FROM millrace_queues AS listed
    WHERE ${queue === undefined ? sql`true` : sql`name = ${queue}`} ORDER BY name`);
  return () =>
    rows().map((row) => {
      const stored: StoredMetrics = JSON.parse(row[0] as string);
      return history ? { ...stored, history: inSteps(stored.history, history.step) } : stored;
    });
}
