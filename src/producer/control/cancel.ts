// Cancels a job, and passes that on to its children and its parent.
import type { MillraceError } from "../../core/errors.ts";
import { type CancelOptions, checkCancelOptions } from "../../core/job/control-options.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import type { ReportError } from "../../core/support/log.ts";
import { refOf } from "../job-ref.ts";
import { cancelInShard } from "../outbox/cancel-and-revive.ts";
import { flushOutbox, type OutboxDeps } from "../outbox/flush.ts";

export interface ControlDeps extends OutboxDeps {
  reportError: ReportError;
}

/** `token` is from a caller that may send its request again. */
export async function cancelJob(
  deps: ControlDeps,
  id: string,
  given?: CancelOptions,
  token?: string,
): Promise<boolean> {
  const { undo } = checkCancelOptions(given);
  const ref = refOf(id);
  if (!ref) return false;
  const reply = await cancelInShard(deps, ref.queue, [id], { isByParent: false, undo, token });
  if (reply.ids.length + reply.undoing.length === 0) return false;
  if (reply.hasOutbox) await spreadCancel(deps, ref.queue);
  return true;
}

const MOST_FLUSHES = 10;

/**
 * Delivers the outbox, so that a cancel reaches the job's children and parent now. Drains and
 * sweeps do whatever is left.
 */
export async function spreadCancel(deps: ControlDeps, shard: string): Promise<void> {
  const shards = [shard];
  try {
    for (let next = 0; next < Math.min(shards.length, MOST_FLUSHES); next++) {
      shards.push(...(await flushOutbox(deps, shards[next] as string)).followUp);
    }
  } catch (error) {
    deps.reportError(error as MillraceError, queueOfShard(shard));
  }
}
