import { type SQL, sql } from "drizzle-orm";
import type { JobState } from "../../src/job/state.ts";
import type { NextDue } from "../../src/store/queue.ts";
import { type Batch, type Later, numberOrNull } from "./batch.ts";
import { literal, move } from "./transition.ts";

type QueueName = string | SQL;

/** The range of the index that holds a queue's ready jobs, in the order they run. */
export function readyJobs(queue: QueueName): SQL {
  return sql`millrace_jobs INDEXED BY millrace_jobs_ready
    WHERE queue = ${queue} AND state = 'ready' ORDER BY priority, run_at, id`;
}

/** The range of the index that holds a queue's jobs in any other state. More terms may follow. */
export function jobsInState(queue: QueueName, state: JobState): SQL {
  return sql`millrace_jobs INDEXED BY millrace_jobs_due
    WHERE queue = ${queue} AND state = ${literal(state)} AND due_at IS NOT NULL`;
}

/** Picks the first `limit` jobs whose time in this state is up. */
export function isDue(queue: string, state: JobState, now: SQL, limit: number): SQL {
  return sql`id IN (
    SELECT id FROM ${jobsInState(queue, state)} AND due_at <= ${now} ORDER BY due_at LIMIT ${limit})`;
}

/** Readies scheduled jobs that are due and jobs whose lease has run out. */
export function readyWhatIsDue(
  batch: Batch,
  queue: string,
  limit: number,
): Record<"due" | "recovered", Later<number>> {
  const ready = (from: JobState, set: SQL): Later<number> =>
    move(batch, { queue, from, to: "ready", set, where: isDue(queue, from, batch.now, limit) });
  return {
    due: ready("scheduled", sql`due_at = NULL`),
    recovered: ready("running", sql`due_at = NULL, lease = NULL, lost_leases = lost_leases + 1`),
  };
}

export function nextDueAt(queue: QueueName, now: SQL): SQL {
  return sql`(SELECT min(due) FROM (
    SELECT (SELECT min(run_at, ${now}) FROM ${readyJobs(queue)} LIMIT 1) AS due
    UNION ALL SELECT min(due_at) FROM ${jobsInState(queue, "scheduled")}
    UNION ALL SELECT min(due_at) FROM ${jobsInState(queue, "running")}))`;
}

export function readNextDue(batch: Batch, queue: string): Later<NextDue> {
  const rows = batch.add(sql`SELECT ${nextDueAt(queue, batch.now)} AS due, ${batch.now} AS now`);
  return () => ({ nextDueAt: numberOrNull(rows()[0]?.[0]), now: Number(rows()[0]?.[1]) });
}
