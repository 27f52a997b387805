// The operations that only delete jobs. They are how a full database gets its room back.

import { FINISHED_STATES, JOB_STATES } from "../../src/core/job/state.ts";
import type { DiscardReply, DiscardRequest, JobsRequest } from "../../src/store/admin.ts";
import type { PruneRequest } from "../../src/store/queue.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";
import { isDue } from "./due.ts";
import { keepReceiptsOf } from "./receipts.ts";
import { remove, stateLiteral } from "./transition.ts";

const IS_AWAITED = sql`(finished_at IS NULL
  AND (parent IS NOT NULL OR (started_at IS NOT NULL AND (limit_key <> '' OR revivals IS NOT NULL))))`;

function sumOf(counts: readonly Later<number>[]): Later<number> {
  return () => counts.reduce((sum, count) => sum + count(), 0);
}

/** Counts the jobs deleted from each finished state. */
export function deleteOutlived(
  batch: SqliteBatch,
  { queue, limit, deletable }: PruneRequest,
  also?: SQL,
): Later<number>[] {
  return FINISHED_STATES.map((from) => {
    const where = deletable
      ? sql`${isAmong(deletable)} AND +due_at <= ${batch.now}`
      : isDue(queue, from, batch.now, limit);
    return remove(batch, { queue, from, also, where });
  });
}

export function prune(batch: SqliteBatch, request: PruneRequest): Later<number> {
  return sumOf(deleteOutlived(batch, request));
}

export function purge(batch: SqliteBatch, { queue, ids }: JobsRequest): Later<number> {
  keepReceiptsOf(batch, queue, ids);
  return remove(batch, { queue, from: "dead", where: isAmong(ids) });
}

export function discard(batch: SqliteBatch, request: DiscardRequest): Later<DiscardReply> {
  const { queue, ids, states } = request;
  keepReceiptsOf(batch, queue, ids);
  const where = sql`${isAmong(ids)} AND NOT ${IS_AWAITED}`;
  const deleted = sumOf(states.map((from) => remove(batch, { queue, from, where })));
  const awaited = batch.add(sql`
    SELECT id FROM millrace_jobs
    WHERE ${isAmong(ids)} AND +queue = ${queue} AND +state IN ${sql.list(states.map(stateLiteral))} ORDER BY id`);
  return () => ({ deleted: deleted(), awaited: awaited().map((row) => String(row[0])) });
}

const RECOUNTS = JOB_STATES.map((state) => {
  const range =
    state === "ready"
      ? "millrace_jobs_ready WHERE"
      : "millrace_jobs_due WHERE due_at IS NOT NULL AND";
  return `${state} = (SELECT count(*) FROM millrace_jobs INDEXED BY ${range}
    queue = millrace_queues.name AND state = '${state}')`;
});

/** Counts every queue's jobs afresh, if some were deleted while the counts could not be written. */
export function repairCounts(batch: SqliteBatch): void {
  batch.add(
    sql.raw(`UPDATE millrace_queues SET ${RECOUNTS.join(", ")} WHERE name IN (
      SELECT name FROM millrace_queues LIMIT iif(EXISTS (SELECT 1 FROM millrace_exact_counts), 0, -1))`),
  );
  batch.add(sql`INSERT INTO millrace_exact_counts VALUES (1) ON CONFLICT DO NOTHING`);
}
