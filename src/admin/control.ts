// Cancels, retries, reschedules or reprioritises one job.

import { MillraceError } from "../core/errors.ts";
import {
  type CancelOptions,
  checkCancelOptions,
  checkRetryOptions,
  type RetryJobOptions,
} from "../core/job/control-options.ts";
import type { EnqueueOptions } from "../core/job/enqueue-options.ts";
import { checkPriority, parseDelay, parseMoment } from "../core/job/fields.ts";
import { queueOfShard } from "../core/job/shards.ts";
import { checkOptions } from "../core/support/check.ts";
import type { ReportError } from "../core/support/log.ts";
import { refOf } from "../engine/job-lookup.ts";
import { cancelInShard, reviveJobs } from "../engine/outbox/cancel-and-revive.ts";
import { flushOutbox, type OutboxDeps } from "../engine/outbox/flush.ts";
import type { WriteDeps } from "../producer/waker.ts";
import type { AmendRequest } from "../store/admin.ts";
import { newCallToken } from "../store/receipts.ts";
import { retryFromStep } from "./retry-from-step.ts";

export interface ControlDeps extends OutboxDeps {
  reportError: ReportError;
}

/** Give either `delay` or `runAt`. */
export type RescheduleOptions = Pick<EnqueueOptions, "delay" | "runAt">;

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

export async function retryJob(
  deps: WriteDeps,
  id: string,
  given?: RetryJobOptions,
): Promise<boolean> {
  const { fromStep } = checkRetryOptions(given);
  if (fromStep !== undefined) return retryFromStep(deps, id, fromStep);
  const ref = refOf(id);
  return ref !== undefined && (await reviveJobs(deps, ref.queue, [id])) > 0;
}

export async function rescheduleJob(
  deps: WriteDeps,
  id: string,
  when: RescheduleOptions,
): Promise<boolean> {
  checkOptions(when, ["delay", "runAt"], "reschedule()");
  const { delay, runAt } = when;
  if ((delay === undefined) === (runAt === undefined)) {
    throw new MillraceError("invalid_option", "Give reschedule() either { delay } or { runAt }.");
  }
  const due =
    delay === undefined
      ? { runAt: parseMoment(runAt, "runAt") }
      : { delay: parseDelay(delay, "delay") };
  return amendJob(deps, id, due);
}

export async function setPriority(deps: WriteDeps, id: string, priority: number): Promise<boolean> {
  return amendJob(deps, id, { priority: checkPriority(priority) });
}

async function amendJob(
  deps: WriteDeps,
  id: string,
  change: Pick<AmendRequest, "priority" | "runAt" | "delay">,
): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const request = { ...ref, ...change, token: newCallToken() };
  const amended = await deps.client.call((store) => store.amend(request));
  if (amended) await deps.waker.wake(ref.queue);
  return amended;
}
