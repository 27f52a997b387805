// Records a workflow's death in its journal, so that undo and a later retry know what failed.
import { isMillraceError } from "../../core/errors.ts";
import { bundle } from "../../core/values/bundle.ts";
import type { Change, Death } from "../journal/records.ts";
import type { Attempt } from "./attempt.ts";
import type { JournalClient } from "./journal-client.ts";
import { type HeldJob, hasJournal } from "./leases.ts";
import type { Outcome } from "./outcome-rules.ts";

export function hasDeathToRecord(job: HeldJob, attempt?: Attempt): boolean {
  return (attempt?.workflow !== undefined || hasJournal(job)) && !attempt?.death;
}

/**
 * Resolves to whether the job must run once more before it is marked dead: to undo its steps, or
 * because the store could not be reached.
 */
export function recordDeath(
  journals: JournalClient,
  outcome: Outcome,
  attempt?: Attempt,
): Promise<boolean> {
  const blamed = attempt?.workflow?.run.blame.keysFor(outcome.error) ?? [];
  return write(journals, outcome.job, { error: outcome.write.error as string, blamed }).catch(
    (error: unknown) => !isMillraceError(error, "store_failed"),
  );
}

async function write(
  journals: JournalClient,
  { claimed, lease }: HeldJob,
  death: Death,
): Promise<boolean> {
  const { id, revivals = 0 } = claimed;
  // Read afresh: what an aborted attempt has in memory may not all be stored.
  const history = await journals.load(id);
  const wasRevived = revivals > history.revivals;
  // It died before, and kept crashing while its steps were being undone, so it is not run again.
  if (history.death && !wasRevived) return false;
  const changes: Change[] = wasRevived ? [{ revived: revivals }, { death }] : [{ death }];
  const entries = changes.map((change, place) => {
    const head = { seq: history.lastSeq + 1, ...change };
    history.apply(head, null);
    // Not named by `seq`: a save that is still in flight may be using that number.
    return { name: `death ${revivals} ${place}`, body: bundle(head) };
  });
  const refusal = await journals.save(() => ({ id, lease, entries, sends: [] }));
  return !refusal && history.undoable.length > 0;
}
