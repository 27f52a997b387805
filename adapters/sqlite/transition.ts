// Every change of a job's state goes through here, which keeps the counts in millrace_queues exact.

import type { JobState } from "../../src/core/job/state.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import type { SqliteRow } from "./driver.ts";

export interface JobSelection {
  queue: string;
  from: JobState;
  /** Must select by id, because the indexes on state are bypassed. */
  where: SQL;
  /** More assignments to the queue's row, made if any job is changed. See `tallies.ts`. */
  also?: SQL;
}

export interface Transition extends JobSelection {
  to: JobState;
  set: SQL;
  /** A table that `set` and `where` may refer to. */
  using?: SQL;
  /** Leaves a job as it is if the move would break a unique index. */
  skipsConflicts?: boolean;
  /** Adds read-only statements, which may call `changes()` to learn how many jobs moved. */
  beforeRecount?(): void;
}

/** Inlines the state, because SQLite cannot match a bound value to a partial index. */
export function stateLiteral(state: JobState): SQL {
  return sql.raw(`'${state}'`);
}

export function registerQueue(batch: SqliteBatch, queue: string): void {
  batch.add(sql`INSERT INTO millrace_queues (name) VALUES (${queue}) ON CONFLICT DO NOTHING`);
}

/** Returns how many jobs changed state. */
export function move(batch: SqliteBatch, transition: Transition): Later<number> {
  const { queue, from, to, set, using } = transition;
  batch.add(sql`
    UPDATE ${transition.skipsConflicts ? sql`OR IGNORE` : undefined} millrace_jobs SET state = ${stateLiteral(to)}, ${set}
    ${using && sql`FROM ${using}`} WHERE ${selected(transition)}`);
  transition.beforeRecount?.();
  return from === to ? () => 0 : recount(batch, queue, { from, to, also: transition.also });
}

/** Returns how many jobs were deleted. */
export function remove(batch: SqliteBatch, selection: JobSelection): Later<number> {
  batch.add(sql`DELETE FROM millrace_jobs WHERE ${selected(selection)}`);
  if (batch.alsoWrites !== "nothing")
    return recount(batch, selection.queue, { from: selection.from, also: selection.also });
  const rows = batch.add(sql`SELECT changes()`);
  batch.add(sql`DELETE FROM millrace_exact_counts WHERE changes() > 0`);
  return () => Number(rows()[0]?.[0]);
}

// A unary plus keeps the planner off the indexes on state, which would scan the whole backlog.
function selected({ queue, from, where }: JobSelection): SQL {
  return sql`+state = ${stateLiteral(from)} AND +queue = ${queue} AND ${where}`;
}

interface Recount {
  from?: JobState;
  to?: JobState;
  also?: SQL;
}

/** Updates the queue's counts by the number of rows that the previous statement changed. */
export function updateCounts(
  batch: SqliteBatch,
  queue: string,
  { from, to, also }: Recount,
  returning?: SQL,
): Later<SqliteRow[]> {
  if (batch.countsLater) return () => [];
  const changes = [from && `${from} = ${from} - changes()`, to && `${to} = ${to} + changes()`];
  return batch.add(sql`
    UPDATE millrace_queues SET ${sql.raw(changes.filter(Boolean).join(", "))}${also && sql`, ${also}`}
    WHERE name = ${queue} AND changes() > 0${returning}`);
}

/** The same, and returns that number. */
export function recount(batch: SqliteBatch, queue: string, change: Recount): Later<number> {
  const rows = updateCounts(batch, queue, change, sql` RETURNING changes()`);
  return () => Number(rows()[0]?.[0] ?? 0);
}
