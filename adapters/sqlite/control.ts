import { type SQL, sql } from "drizzle-orm";
import { type JobState, LIVE_STATES } from "../../src/job/state.ts";
import { type CancelRequest, type ChangeRequest, REVIVABLE_STATES } from "../../src/store/admin.ts";
import type { Batch, Later } from "./batch.ts";
import { move } from "./transition.ts";

export function cancel(batch: Batch, request: CancelRequest): Later<boolean> {
  const set = sql`finished_at = ${batch.now}, due_at = ${batch.now} + ${request.keepFor}`;
  return change(batch, request, LIVE_STATES, "cancelled", set);
}

export function revive(batch: Batch, request: ChangeRequest): Later<boolean> {
  const set = sql`attempts = 0, lost_leases = 0, run_at = ${batch.now}, due_at = NULL,
    finished_at = NULL, progress = NULL`;
  return change(batch, request, REVIVABLE_STATES, "ready", set);
}

function change(
  batch: Batch,
  { queue, id, token }: ChangeRequest,
  states: readonly JobState[],
  to: JobState,
  set: SQL,
): Later<boolean> {
  const where = sql`id = ${id} AND change_token IS NOT ${token}`;
  const stamped = sql`lease = NULL, change_token = ${token}, ${set}`;
  for (const from of states) move(batch, { queue, from, to, set: stamped, where });
  const changed = batch.add(
    sql`SELECT 1 FROM millrace_jobs WHERE id = ${id} AND change_token = ${token}`,
  );
  return () => changed().length > 0;
}
