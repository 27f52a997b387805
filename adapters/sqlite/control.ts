// Admin operations on jobs: cancel, revive, amend and purge.

import { type SQL, sql } from "drizzle-orm";
import { LIVE_STATES } from "../../src/core/job/state.ts";
import {
  type AmendRequest,
  type CancelReply,
  type CancelRequest,
  type JobsRequest,
  REVIVABLE_STATES,
  type ReviveRequest,
} from "../../src/store/admin.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";
import { dueWhenScheduled, readyIfDue } from "./due.ts";
import { lineUpKeys } from "./keys.ts";
import { hasOutbox } from "./next-due.ts";
import { tallyAssignment } from "./tallies.ts";
import { move, remove } from "./transition.ts";

export function cancel(batch: SqliteBatch, request: CancelRequest): Later<CancelReply> {
  const { queue, ids, token, keepFor, noticePrefix } = request;
  const where = sql`${isAmong(ids)} AND change_token IS NOT ${token}`;
  batch.add(sql`
    INSERT INTO millrace_outbox (queue, id, body)
    SELECT queue, ${noticePrefix} || id,
      json_object('cancelled', id, 'parent', parent, 'hasJournal', json(iif(revivals IS NULL, 'false', 'true')))
    FROM millrace_jobs WHERE ${where} AND +queue = ${queue} AND finished_at IS NULL
      AND (parent IS NOT NULL OR revivals IS NOT NULL)
    ON CONFLICT DO NOTHING`);
  // A started job may be blocking its key, so put the key back in line when the job is cancelled.
  const holdKeys = sql`+state IN ('scheduled', 'waiting') AND started_at IS NOT NULL`;
  lineUpKeys(batch, queue, sql`${where} AND ${holdKeys}`);
  const set = sql`lease = NULL, change_token = ${token},
    finished_at = ${batch.now}, due_at = ${batch.now} + ${keepFor}`;
  const also = tallyAssignment(batch, "cancelled");
  for (const from of LIVE_STATES) move(batch, { queue, from, to: "cancelled", set, where, also });
  const changed = changedBy(batch, ids, token);
  const outbox = batch.add(sql.raw(`SELECT 1 WHERE ${hasOutbox(":queue")}`));
  return () => ({ ids: changed(), hasOutbox: outbox().length > 0 });
}

export function revive(batch: SqliteBatch, { queue, ids, token }: ReviveRequest): Later<string[]> {
  const where = sql`${isAmong(ids)} AND change_token IS NOT ${token}`;
  const set = sql`lease = NULL, change_token = ${token}, attempts = 0, lost_leases = 0, progress = NULL,
    revivals = revivals + 1, run_at = ${batch.now}, due_at = NULL, expires_at = NULL, started_at = NULL, finished_at = NULL`;
  for (const from of REVIVABLE_STATES) {
    move(batch, { queue, from, to: "ready", set, where, skipsConflicts: true });
  }
  lineUpKeys(batch, queue, sql`${isAmong(ids)} AND +state = 'ready'`);
  return changedBy(batch, ids, token);
}

export function amend(batch: SqliteBatch, request: AmendRequest): Later<boolean> {
  const { queue, id, token, priority = null, runAt = null, delay = null } = request;
  const where = sql`id = ${id} AND change_token IS NOT ${token}`;
  const newRunAt: SQL = sql`coalesce(${runAt}, ${batch.now} + ${delay}, run_at)`;
  const set = sql`change_token = ${token}, priority = coalesce(${priority}, priority),
    run_at = ${newRunAt}, due_at = ${dueWhenScheduled(newRunAt)}`;
  for (const from of ["scheduled", "ready"] as const) {
    move(batch, { queue, from, to: "scheduled", set, where });
  }
  readyIfDue(batch, queue, sql`id = ${id}`);
  const changed = changedBy(batch, [id], token);
  return () => changed().length > 0;
}

export function purge(batch: SqliteBatch, { queue, ids }: JobsRequest): Later<number> {
  return remove(batch, { queue, from: "dead", where: isAmong(ids) });
}

function changedBy(batch: SqliteBatch, ids: readonly string[], token: string): Later<string[]> {
  const rows = batch.add(
    sql`SELECT id FROM millrace_jobs WHERE ${isAmong(ids)} AND change_token = ${token} ORDER BY id`,
  );
  return () => rows().map((row) => String(row[0]));
}
