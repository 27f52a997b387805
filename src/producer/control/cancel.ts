// Cancels jobs, and passes that on to their children and parents.

import type { MillraceError } from "../../core/errors.ts";
import { type CancelOptions, checkCancelOptions } from "../../core/job/control-options.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { LIVE_STATES } from "../../core/job/state.ts";
import type { ReportError } from "../../core/support/log.ts";
import { changeJob } from "../job-ref.ts";
import { cancelInShard } from "../outbox/cancel-and-revive.ts";
import { flushOutbox, type OutboxDeps } from "../outbox/flush.ts";
import { applyToAll, type BulkDeps, type BulkResult, type JobFilter } from "./bulk.ts";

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
  return changeJob(
    deps.client,
    id,
    async ({ queue, id }) => {
      const reply = await cancelInShard(deps, queue, [id], { isByParent: false, undo, token });
      if (reply.ids.length + reply.undoing.length === 0) return false;
      if (reply.hasOutbox) await spreadCancel(deps, queue);
      return true;
    },
    true,
  );
}

export async function cancelAll(
  deps: ControlDeps & BulkDeps,
  filter: JobFilter,
  given?: CancelOptions,
): Promise<BulkResult> {
  const { undo } = checkCancelOptions(given, "cancelAll()");
  return applyToAll(deps, filter, {
    where: "cancelAll()",
    terms: undo,
    states: LIVE_STATES,
    // It is cheap, since cancelled jobs are no longer listed, and it finds those that were retried meanwhile.
    looksAgain: true,
    async apply(shard, ids, slice) {
      const reply = await cancelInShard(deps, shard, ids, { isByParent: false, undo });
      if (reply.hasOutbox) await spreadCancel(deps, shard, slice);
      return reply.ids.length + reply.undoing.filter((id) => id > slice.seenUpTo).length;
    },
  });
}

const MOST_FLUSHES = 10;

/**
 * Delivers the outbox, so that a cancel reaches the job's children and parent now. Drains and
 * sweeps do whatever is left.
 */
export async function spreadCancel(
  deps: ControlDeps,
  shard: string,
  budget = { calls: Infinity },
): Promise<void> {
  const shards = [shard];
  try {
    for (let next = 0; next < Math.min(shards.length, MOST_FLUSHES) && budget.calls > 0; next++) {
      const { followUp, storeCalls } = await flushOutbox(deps, shards[next] as string);
      shards.push(...followUp);
      budget.calls -= storeCalls;
    }
  } catch (error) {
    deps.reportError(error as MillraceError, queueOfShard(shard));
  }
}
