import { sql } from "drizzle-orm";
import { FINISHED_STATES } from "../../src/job/state.ts";
import type { SweepReply, SweepRequest } from "../../src/store/queue.ts";
import type { Batch, Later } from "./batch.ts";
import { isDue, readNextDue, readyWhatIsDue } from "./due.ts";
import { literal, remove } from "./transition.ts";

export function sweep(batch: Batch, { queue, limit }: SweepRequest): Later<SweepReply> {
  const { due, recovered } = readyWhatIsDue(batch, queue, limit);
  const deleted = FINISHED_STATES.map((from) =>
    remove(batch, { queue, from, where: isDue(queue, from, batch.now, limit) }),
  );
  const states = (["scheduled", "running", ...FINISHED_STATES] as const).map(literal);
  const leftOver = batch.add(sql`
    SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_due
    WHERE queue = ${queue} AND state IN ${states} AND due_at <= ${batch.now} LIMIT 1`);
  const nextDue = readNextDue(batch, queue);
  return () => ({
    recovered: recovered(),
    deleted: deleted.reduce((sum, count) => sum + count(), 0),
    // What fell due only while the batch ran does not call for another slice.
    more: leftOver().length > 0 && [due, recovered, ...deleted].some((count) => count() === limit),
    ...nextDue(),
  });
}
