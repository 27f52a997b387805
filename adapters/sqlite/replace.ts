// Replaces the live job that holds a unique key, when a new job with that key asks for it.

import type { Leased, NewJob } from "../../src/store/queue.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { SqliteBatch } from "./batch.ts";
import { itemTables } from "./bulk.ts";
import { dueWhenScheduled, readyIfDue } from "./due.ts";
import { inline, STORED_SEPARATELY } from "./large-values.ts";
import { NEW, newExpiry, newRunAt, rowOf, uniqueHolder } from "./new-rows.ts";
import { earlierTry, keepReplacements } from "./receipts.ts";
import { move } from "./transition.ts";

/** Overwrites the job that holds each unique key with the fields of the new job. */
export function replaceHolders(batch: SqliteBatch, queue: string, jobs: readonly NewJob[]): void {
  if (jobs.length === 0) return;
  const holder = sql`iif(${earlierTry(batch, queue, jobs).isAbsent}, ${uniqueHolder(queue)}, NULL)`;
  const since = sql`iif(started_at IS NULL AND revivals IS NULL, enqueued_at, ${batch.now})`;
  const asked = sql`min(${newRunAt(batch)}, coalesce(${since} + ${NEW.maxWait}, ${newRunAt(batch)}))`;
  // A job that is due keeps its place in line, or a stream of replacements would starve it.
  const runAt = sql`iif(started_at IS NULL AND max(${asked}, run_at) <= ${batch.now}, run_at, ${asked})`;
  for (const items of itemTables(jobs.map(rowOf))) {
    const areHolders = sql`id IN (SELECT ${holder} FROM ${items})`;
    for (const from of ["ready", "waiting"] as const) {
      move(batch, { queue, from, to: "scheduled", set: sql`due_at = 0`, where: areHolders });
    }
    for (const table of ["millrace_large_values", "millrace_entries"]) {
      batch.add(
        sql`DELETE FROM ${sql.raw(table)} WHERE job_id IN (SELECT ${holder} FROM ${items})`,
      );
    }
    batch.add(sql`
      UPDATE millrace_jobs SET input = ${NEW.input}, meta = ${NEW.meta}, tags = ${NEW.tags}, priority = ${NEW.priority},
        keep_for = ${NEW.keepFor}, weight = ${NEW.weight} + octet_length(limit_key),
        attempts = 0, lost_leases = 0, progress = NULL, started_at = NULL, enqueued_at = ${since},
        revivals = NULL, mail = NULL, run_at = ${runAt}, expires_at = ${newExpiry(newRunAt(batch))}
      FROM ${items} WHERE millrace_jobs.id = ${holder}`);
    batch.add(sql`
      UPDATE millrace_jobs SET due_at = ${dueWhenScheduled(sql`run_at`)}
      WHERE ${areHolders} AND +state = 'scheduled'`);
    readyIfDue(batch, queue, areHolders);
  }
  for (const job of jobs.filter(({ input }) => inline(input) === STORED_SEPARATELY)) {
    batch.add(sql`
      INSERT INTO millrace_large_values (job_id, role, value)
      SELECT ${holder}, 'input', ${job.input} FROM ${itemTables([rowOf(job)])[0]} WHERE ${holder} IS NOT NULL`);
  }
  for (const items of itemTables(jobs.map((job) => rowOf({ ...job, input: null, meta: null }))))
    keepReplacements(batch, queue, items, holder);
}

/** Requeues any of these jobs that were replaced while they ran. Their writes are then refused. */
export function restartReplaced(
  batch: SqliteBatch,
  queue: string,
  writes: readonly Leased[],
): void {
  if (!batch.uses("replacing")) return;
  const ifAnyUnique = sql`iif(EXISTS (SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_unique
    WHERE queue = ${queue} AND unique_key IS NOT NULL AND finished_at IS NULL), -1, 0)`;
  for (const items of itemTables(writes.map(({ id, lease }) => [id, lease]))) {
    const where: SQL = sql`id IN (
      SELECT job.id FROM ${items} CROSS JOIN millrace_jobs AS job
      WHERE job.id = item.value->>0 AND +lease = item.value->>1 AND started_at IS NULL
      LIMIT ${ifAnyUnique})`;
    const set = sql`change_token = lease, lease = NULL, progress = NULL,
      due_at = ${dueWhenScheduled(sql`run_at`)}`;
    move(batch, { queue, from: "running", to: "scheduled", set, where });
  }
}
