import { MillraceError } from "../core/errors.ts";
import { checkPriority, parseDelay, parseMoment } from "../core/job/fields.ts";
import { newToken } from "../core/job/id.ts";
import { queueOfShard } from "../core/job/shards.ts";
import { checkOptions } from "../core/support/check.ts";
import type { Runtime } from "../engine/consumers.ts";
import { cancelInShard, reviveJobs } from "../engine/outbox/cancel-and-revive.ts";
import { flushOutbox } from "../engine/outbox/flush.ts";
import type { EnqueueOptions } from "../producer/enqueue-types.ts";
import type { AmendRequest } from "../store/admin.ts";
import { refOf } from "./read.ts";

/** One of the two. */
export type RescheduleOptions = Pick<EnqueueOptions, "delay" | "runAt">;

export async function cancelJob(runtime: Runtime, id: string): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const { ids, hasOutbox } = await cancelInShard(runtime, ref.queue, [id]);
  if (ids.length === 0) return false;
  if (hasOutbox) await spreadCancel(runtime, ref.queue);
  return true;
}

const MOST_FLUSHES = 10;

/** Reaches a cancelled job's children and parent now. Drains and sweeps do whatever is left. */
async function spreadCancel(runtime: Runtime, shard: string): Promise<void> {
  const shards = [shard];
  try {
    for (let next = 0; next < Math.min(shards.length, MOST_FLUSHES); next++) {
      shards.push(...(await flushOutbox(runtime, shards[next] as string)).followUp);
    }
  } catch (error) {
    runtime.reportError(error as MillraceError, queueOfShard(shard));
  }
}

export async function retryJob(runtime: Runtime, id: string): Promise<boolean> {
  const ref = refOf(id);
  return ref !== undefined && (await reviveJobs(runtime, ref.queue, [id])) > 0;
}

export async function rescheduleJob(
  runtime: Runtime,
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
  return amendJob(runtime, id, due);
}

export async function setPriority(
  runtime: Runtime,
  id: string,
  priority: number,
): Promise<boolean> {
  return amendJob(runtime, id, { priority: checkPriority(priority) });
}

async function amendJob(
  runtime: Runtime,
  id: string,
  change: Pick<AmendRequest, "priority" | "runAt" | "delay">,
): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const request = { ...ref, ...change, token: newToken() };
  const amended = await runtime.call((store) => store.amend(request));
  if (amended) await runtime.wake(ref.queue);
  return amended;
}
