// Finds the shard of a remote worker's job, and answers a worker whose lease no longer holds it.
import { MillraceError } from "../../core/errors.ts";
import { checkText } from "../../core/support/check.ts";
import { spreadCancel } from "../../producer/control/cancel.ts";
import { refOf } from "../../producer/job-ref.ts";
import { cancellationIn } from "../../producer/journal/notes.ts";
import { cancelInShard } from "../../producer/outbox/cancel-and-revive.ts";
import { undoLeaseOf } from "../../store/admin.ts";
import type { Refusal } from "../../store/queue.ts";
import { jobNotFound } from "../job-lookup.ts";
import type { History } from "../journal/history.ts";
import { readHistory } from "../journal/read.ts";
import { type RemoteDeps, RemoteShard } from "./shard.ts";

/** A job, and the `lease` that its claim gave. */
export interface Lease {
  id: string;
  lease: string;
}

export function shardOf(deps: RemoteDeps, { id, lease }: Lease): RemoteShard {
  checkText(lease, "lease", 100);
  const ref = refOf(id);
  if (!ref) throw jobNotFound(id);
  return new RemoteShard(deps, ref.queue);
}

/** The error to give the worker. If the job was cancelled with undo, this also ends it. */
export async function answerRefusal(
  deps: RemoteDeps,
  queue: string,
  { id, lease, reason, isUndoing }: Refusal,
): Promise<MillraceError> {
  if (!isUndoing) return refusalError(id, reason);
  const history = await readHistory(deps.client, { queue, id });
  return endCancelled(deps, queue, { id, lease: undoLeaseOf(lease) }, history);
}

/** The store keeps a job that is cancelled with undo alive for its consumer, but a remote run has no undos. */
export async function endCancelled(
  deps: RemoteDeps,
  queue: string,
  { id, lease }: Lease,
  { mailbox, revivals }: History,
): Promise<MillraceError> {
  const isByParent = cancellationIn(mailbox, revivals)?.isByParent ?? false;
  const { hasOutbox } = await cancelInShard(deps, queue, [id], { isByParent, lease });
  if (hasOutbox) await spreadCancel(deps, queue);
  return refusalError(id, "cancelled");
}

export function refusalError(id: string, reason: Refusal["reason"]): MillraceError {
  if (reason === "cancelled")
    return new MillraceError("cancelled", `Job ${id} was cancelled. Stop work on it.`);
  const cause =
    reason === "replaced"
      ? "It was given a new input, and is queued again"
      : "The lease is wrong or has run out, or the job is already settled";
  return new MillraceError(
    "lease_lost",
    `This lease does not hold job ${id}. ${cause}. Stop work on it.`,
  );
}
