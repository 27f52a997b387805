// Finds the jobs whose time has come, and moves them to `ready`.

import type { JobState } from "../../src/core/job/state.ts";
import { DUE_PER_CLAIM } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { IS_KEY_LINED_UP, IS_KEY_WAITING, lineUpKeys, wakeKeys } from "./keys.ts";
import { RECORD_LOSS } from "./losses.ts";
import { move, stateLiteral } from "./transition.ts";

/** The range of the index that holds a queue's ready jobs with no key, in the order they run. */
export function keylessJobs(queue: string): SQL {
  return sql`millrace_jobs INDEXED BY millrace_jobs_ready
    WHERE queue = ${queue} AND state = 'ready' AND limit_key = '' ORDER BY priority, run_at, id`;
}

/** The range of the index that holds a queue's jobs in a state, by due time. More terms may follow. */
export function jobsInState(queue: string, state: JobState): SQL {
  return sql`millrace_jobs INDEXED BY millrace_jobs_due
    WHERE queue = ${queue} AND state = ${stateLiteral(state)} AND due_at IS NOT NULL`;
}

/** Picks the first `limit` jobs whose time in this state is up. */
export function isDue(queue: string, state: JobState, now: SQL, limit: number | SQL): SQL {
  return sql`id IN (
    SELECT id FROM ${jobsInState(queue, state)} AND due_at <= ${now} ORDER BY due_at LIMIT ${limit})`;
}

// A claim readies either every due job of a state, or so few that at least this many are left. A later
// statement can then tell that from a few jobs having fallen due since.
const FEWEST_LEFT = 1000;

function hasDue(queue: string, state: JobState, now: SQL, jobs: number): SQL {
  return sql`(SELECT 1 FROM ${jobsInState(queue, state)} AND due_at <= ${now}
    LIMIT 1 OFFSET ${sql.raw(String(jobs - 1))}) IS NOT NULL`;
}

/** How many due jobs of a state a claim makes ready. */
export function dueForClaim(batch: SqliteBatch, queue: string, state: JobState): SQL {
  const limits = sql.raw(`${DUE_PER_CLAIM - FEWEST_LEFT}, ${DUE_PER_CLAIM}`);
  return sql`iif(${hasDue(queue, state, batch.now, DUE_PER_CLAIM + 1)}, ${limits})`;
}

/** Whether the claim has had to leave due jobs unreadied. */
export function isBehind(batch: SqliteBatch, queue: string): SQL {
  const hasLeft = (state: JobState): SQL => hasDue(queue, state, batch.now, FEWEST_LEFT);
  return batch.uses("workflows")
    ? sql`(${hasLeft("scheduled")} OR ${hasLeft("waiting")})`
    : hasLeft("scheduled");
}

/** A scheduled job needs attention at its run time, or at its expiry if that comes first. */
export function dueWhenScheduled(runAt: SQL, expiresAt: SQL = sql`expires_at`): SQL {
  return sql`min(${runAt}, coalesce(${expiresAt}, ${runAt}))`;
}

/** Readies the jobs in `which` that are scheduled and due. `which` must select by id. */
export function readyIfDue(
  batch: SqliteBatch,
  queue: string,
  which: SQL,
  mayHaveKeys = true,
): void {
  const where = sql`${which} AND +due_at <= ${batch.now}`;
  move(batch, { queue, from: "scheduled", to: "ready", set: sql`due_at = expires_at`, where });
  // Also wake a key that was blocked on a job which a replacement has now postponed.
  if (mayHaveKeys)
    lineUpKeys(batch, queue, sql`${which} AND (+state = 'ready' OR ${IS_KEY_WAITING})`);
}

/** Readies the waiting jobs in `which` whose `mail` has reached `awaits`. `which` must select by id. */
export function readyIfMailed(batch: SqliteBatch, queue: string, which: SQL): void {
  const where = sql`${which} AND mail >= awaits`;
  lineUpKeys(batch, queue, sql`${where} AND +state = 'waiting'`);
  const set = sql`due_at = expires_at, run_at = max(run_at, min(due_at, ${batch.now}))`;
  move(batch, { queue, from: "waiting", to: "ready", set, where });
}

/** Readies due scheduled and waiting jobs and jobs with expired leases, and wakes keys that are due. */
export function readyWhatIsDue(
  batch: SqliteBatch,
  queue: string,
  limit: number,
  mostDue: (state: JobState) => number | SQL = () => limit,
): Record<"due" | "recovered", Later<number>> {
  const ready = (from: JobState, due: SQL, set: SQL): Later<number> => {
    lineUpKeys(batch, queue, due);
    // A job that fell due between the two statements is left for the next call.
    const where = batch.uses("keys") ? sql`${due} AND ${IS_KEY_LINED_UP}` : due;
    return move(batch, { queue, from, to: "ready", set: sql`due_at = expires_at ${set}`, where });
  };
  if (batch.uses("keys")) wakeKeys(batch, batch.now, limit);
  const isLost = isDue(queue, "running", batch.now, limit);
  const lost = sql`, ${RECORD_LOSS}`;
  // A job that was replaced while it ran has a new due time.
  const postponed = batch.uses("replacing")
    ? move(batch, {
        queue,
        from: "running",
        to: "scheduled",
        set: sql`due_at = ${dueWhenScheduled(sql`run_at`)} ${lost}`,
        where: sql`${isLost} AND started_at IS NULL`,
      })
    : () => 0;
  const due = ready("scheduled", isDue(queue, "scheduled", batch.now, mostDue("scheduled")), sql``);
  const woken = batch.uses("workflows")
    ? ready(
        "waiting",
        isDue(queue, "waiting", batch.now, mostDue("waiting")),
        sql`, run_at = max(run_at, due_at)`,
      )
    : () => 0;
  const readied = ready("running", isLost, lost);
  return { due: () => due() + woken(), recovered: () => postponed() + readied() };
}
