// One slice of maintenance: readies due jobs, recovers expired leases and deletes old rows.

import { FINISHED_STATES, JOB_STATES } from "../../src/core/job/state.ts";
import { hasLimits } from "../../src/store/limits.ts";
import { HISTORY_KEPT, SWEEP_LAG } from "../../src/store/metrics.ts";
import type {
  IdleQueue,
  SweepIdleRequest,
  SweepReply,
  SweepRequest,
} from "../../src/store/queue.ts";
import { sql } from "../shared/sql.ts";
import { type Later, numberOrNull, type SqliteBatch } from "./batch.ts";
import { deleteOutlived, repairCounts } from "./deleting.ts";
import { readyWhatIsDue } from "./due.ts";
import { declareLimits } from "./gate.ts";
import { nextDueOfAnyKind, readNextDue } from "./next-due.ts";
import { deleteExpiredValues } from "./queue-values.ts";
import { deleteOldReceipts } from "./receipts.ts";
import { deleteOldStarts } from "./starts.ts";
import { deleteExpiredPieces } from "./streams.ts";
import { noteSweep, SWEEP_ASSIGNMENT } from "./tallies.ts";
import { registerQueue, stateLiteral } from "./transition.ts";

export function sweep(batch: SqliteBatch, request: SweepRequest): Later<SweepReply> {
  const { queue, limit, deletable, limits, declaration } = request;
  if (hasLimits(limits)) registerQueue(batch, queue);
  if (limits ?? declaration) declareLimits(batch, request);
  const { due, recovered } = readyWhatIsDue(batch, queue, limit);
  const deleted = deleteOutlived(batch, request, SWEEP_ASSIGNMENT);
  repairCounts(batch);
  deleteOldReceipts(batch, queue, limit);
  deleteExpiredPieces(batch, limit);
  deleteExpiredValues(batch, limit);
  const hasMoreStarts = deleteOldStarts(batch, limit);
  const hasMoreHistory = noteSweep(batch, limit);
  const states = (["scheduled", "waiting", "running", ...FINISHED_STATES] as const).map(
    stateLiteral,
  );
  const leftOver = batch.add(sql`
    SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_due
    WHERE queue = ${queue} AND state IN ${sql.list(states)} AND due_at <= ${batch.now} LIMIT 1`);
  const nextDue = readNextDue(batch);
  // Report more work only if this slice was capped, not for jobs that fell due while the batch ran.
  const wasCutShort = (): boolean =>
    deletable !== undefined || [due, recovered, ...deleted].some((count) => count() >= limit);
  return () => ({
    recovered: recovered(),
    deleted: deleted.reduce((sum, count) => sum + count(), 0),
    more: hasMoreStarts() || hasMoreHistory() || (leftOver().length > 0 && wasCutShort()),
    ...nextDue.times(),
  });
}

// For all queues together. One that has more left is not idle.
const MOST_RECEIPTS = 5000;
const MOST_PIECES = 5000;
const MOST_VALUES = 5000;

export function sweepIdle(
  batch: SqliteBatch,
  { declaredWithin }: SweepIdleRequest,
): Later<IdleQueue[]> {
  const isIdle = sql`NOT EXISTS (
      SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_due
      WHERE queue = listed.name AND state IN ${sql.list(JOB_STATES.map(stateLiteral))} AND due_at <= :now)
    AND NOT EXISTS (SELECT 1 FROM millrace_starts WHERE queue = listed.name)
    AND NOT EXISTS (SELECT 1 FROM millrace_receipts WHERE queue = listed.name AND expires_at <= :now)
    AND NOT EXISTS (SELECT 1 FROM millrace_history WHERE queue = listed.name AND at < :now - ${HISTORY_KEPT})
    AND NOT EXISTS (SELECT 1 FROM millrace_gates, json_each(declared)
      WHERE queue = listed.name AND coalesce(declared_at->>key, 0) < :now - ${declaredWithin})`;
  repairCounts(batch);
  deleteOldReceipts(batch, undefined, MOST_RECEIPTS);
  deleteExpiredPieces(batch, MOST_PIECES);
  deleteExpiredValues(batch, MOST_VALUES);
  batch.add(sql`
    UPDATE millrace_queues AS listed SET ${SWEEP_ASSIGNMENT}
    WHERE (swept_at IS NULL OR swept_at <= :now - ${SWEEP_LAG}) AND ${isIdle}`);
  const rows = batch.add(sql`
    SELECT name, ${nextDueOfAnyKind(batch, "listed.name")} - :now AS due_in,
      (SELECT declared FROM millrace_gates WHERE queue = listed.name) AS declared
    FROM millrace_queues AS listed WHERE ${isIdle}`);
  return () =>
    rows()
      .map((row) => ({
        queue: String(row[0]),
        dueIn: numberOrNull(row[1]),
        declared: JSON.parse(String(row[2] ?? "{}")),
      }))
      .filter(({ dueIn }) => dueIn === null || dueIn > 0);
}
