// What becomes of a workflow that has failed for good. Its journal records the death, so that undo and
// a later retry know what failed. If it was cancelled, it then ends cancelled and not dead.
import type { MillraceError } from "../../core/errors.ts";
import { SECOND } from "../../core/support/duration.ts";
import { bundle } from "../../core/values/bundle.ts";
import { type Cancellation, cancellationIn, undoingNote } from "../../producer/journal/notes.ts";
import type { Change } from "../../producer/journal/records.ts";
import { type CancelDeps, cancelInShard } from "../../producer/outbox/cancel-and-revive.ts";
import { isRejection } from "../workflow/journal-writer.ts";
import type { Attempt, DrainParts } from "./attempt.ts";
import type { JournalClient } from "./journal-client.ts";
import { hasJournal } from "./leases.ts";
import type { Outcome } from "./outcome-rules.ts";

const PAUSE_AFTER_FAULT = 5 * SECOND;

interface Verdict {
  /** To undo its steps, or because the store could not be reached or written to. */
  mustRunAgain: boolean;
  cancellation?: Cancellation;
}

export function isDeathOfRun({ kind, job }: Outcome, attempt?: Attempt): boolean {
  if (kind !== "dead") return false;
  if (attempt?.death) return attempt.cancellation !== undefined;
  return attempt?.workflow !== undefined || hasJournal(job);
}

/** Resolves to the outcome to store in place of `dead`, or to nothing if the job has ended cancelled. */
export async function settleDeath(
  parts: DrainParts & { deps: CancelDeps },
  dead: Outcome,
  attempt?: Attempt,
): Promise<Outcome | undefined> {
  const { deps, state, journals, rules, leases } = parts;
  const { job, write } = dead;
  const { mustRunAgain, cancellation } = attempt?.death
    ? { mustRunAgain: false, cancellation: attempt.cancellation }
    : await recordDeath(journals, dead, attempt).catch(
        (error: unknown): Verdict => ({ mustRunAgain: !isRejection(error) }),
      );
  // Suspended with nothing to wait for, it is ready again at once.
  if (mustRunAgain) return rules.suspended(job, null);
  if (!cancellation) return dead;
  try {
    state.countCalls(1);
    const terms = { ...cancellation, lease: write.lease };
    const { ids } = await cancelInShard(deps, state.shard, [write.id], terms);
    if (ids.length === 0) return rules.handedBack(job);
    leases.revoke(job, "cancelled");
    return undefined;
  } catch (error) {
    deps.reportError(error as MillraceError, state.settings.queue);
    return rules.handedBack(job, PAUSE_AFTER_FAULT);
  }
}

async function recordDeath(
  journals: JournalClient,
  { job, write, error }: Outcome,
  attempt?: Attempt,
): Promise<Verdict> {
  const { id, lease } = write;
  const { revivals = 0 } = job.claimed;
  // Read afresh: what an aborted attempt has in memory may not all be stored.
  const history = await journals.load(id);
  const cancellation = cancellationIn(history.mailbox, revivals);
  const wasRevived = revivals > history.revivals;
  // It died before, and kept crashing while its steps were being undone, so it is not run again.
  if (history.death && !wasRevived) return { mustRunAgain: false, cancellation };
  const blamed = cancellation ? undefined : (attempt?.workflow?.run.blame.keysFor(error) ?? []);
  const death = { error: write.error as string, blamed };
  const changes: Change[] = wasRevived ? [{ revived: revivals }, { death }] : [{ death }];
  const entries = changes.map((change, place) => {
    const head = { seq: history.lastSeq + 1, ...change };
    history.apply(head, null);
    // Not named by `seq`: a save that is still in flight may be using that number.
    return { name: `death ${revivals} ${place}`, body: bundle(head) };
  });
  const mustRunAgain = history.undoable.length > 0;
  if (mustRunAgain) entries.push(undoingNote(revivals));
  const refusal = await journals.save(() => ({ id, lease, entries, sends: [] }));
  if (refusal) return { mustRunAgain: false };
  return { mustRunAgain, cancellation };
}
