import { MillraceError } from "../errors.ts";
import { checkPriority, parseDelay, parseMoment } from "../job/fields.ts";
import { newToken } from "../job/id.ts";
import type { AmendRequest } from "../store/admin.ts";
import { checkOptions } from "../support/check.ts";
import type { EnqueueOptions } from "./enqueue-types.ts";
import { keepUnsuccessfulFor } from "./queue-settings.ts";
import { refOf } from "./read.ts";
import type { Runtime } from "./runtime.ts";

/** One of the two. */
export type RescheduleOptions = Pick<EnqueueOptions, "delay" | "runAt">;

export async function cancelJob(runtime: Runtime, id: string): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const { keepFor, keepDeadFor } = runtime.settingsFor(ref.queue);
  const request = { ...ref, token: newToken(), keepFor: keepUnsuccessfulFor(keepDeadFor, keepFor) };
  if (!(await runtime.call((store) => store.cancel(request)))) return false;
  for (const consumer of runtime.consumers.keys()) consumer.noteCancelled?.(id);
  // It may have been running elsewhere, or holding a slot that other jobs wait for.
  await runtime.wake(ref.queue, 0, id);
  return true;
}

export async function retryJob(runtime: Runtime, id: string): Promise<boolean> {
  const ref = refOf(id);
  return ref !== undefined && (await reviveJobs(runtime, ref.queue, [id])) > 0;
}

/** Returns how many it revived. */
export async function reviveJobs(runtime: Runtime, shard: string, ids: string[]): Promise<number> {
  const request = { queue: shard, ids, token: newToken() };
  const { length } = await runtime.call((store) => store.revive(request));
  if (length > 0) await runtime.wake(shard);
  return length;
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
