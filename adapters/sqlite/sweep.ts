// One slice of maintenance: readies due jobs, recovers expired leases and deletes old rows.

import { sql } from "drizzle-orm";
import { FINISHED_STATES } from "../../src/core/job/state.ts";
import { hasLimits } from "../../src/store/limits.ts";
import type { SweepReply, SweepRequest } from "../../src/store/queue.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { deleteOutlived, repairCounts } from "./deleting.ts";
import { readyWhatIsDue } from "./due.ts";
import { declareLimits } from "./gate.ts";
import { readNextDue } from "./next-due.ts";
import { deleteOldReceipts } from "./receipts.ts";
import { deleteOldStarts } from "./starts.ts";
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
  const hasMoreStarts = deleteOldStarts(batch, limit);
  const hasMoreHistory = noteSweep(batch, limit);
  const states = (["scheduled", "waiting", "running", ...FINISHED_STATES] as const).map(
    stateLiteral,
  );
  const leftOver = batch.add(sql`
    SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_due
    WHERE queue = ${queue} AND state IN ${states} AND due_at <= ${batch.now} LIMIT 1`);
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
