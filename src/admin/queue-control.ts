import { checkQueueName } from "../core/job/names.ts";
import { checkOptions } from "../core/support/check.ts";
import type { Runtime } from "../engine/consumers.ts";
import {
  LIMIT_OPTIONS,
  type LimitOptions,
  parseLimits,
  refuseAcrossShards,
} from "../engine/limits.ts";
import type { ConfigureRequest } from "../store/limits.ts";
import { storedShards } from "./across-shards.ts";

export async function setPaused(runtime: Runtime, queue: string, isPaused: boolean): Promise<void> {
  const shards = await everyShard(runtime, queue);
  await warnIfUnknown(runtime, queue);
  await configure(runtime, shards, { isPaused });
  if (!isPaused) return runtime.wakeAll(shards);
  for (const consumer of runtime.consumers.keys()) consumer.notePaused?.(queue);
}

export async function setLimits(
  runtime: Runtime,
  queue: string,
  limits: LimitOptions,
): Promise<void> {
  checkOptions(limits, LIMIT_OPTIONS, "setLimits()");
  const overrides = parseLimits(limits, "");
  const isSharded = runtime.settingsFor(checkQueueName(queue)).shards > 1;
  // A client that was not given the queue's options can only go by the shards that it finds.
  const mayBeSharded =
    !runtime.config.queues.has(queue) && (await everyShard(runtime, queue)).length > 1;
  if (isSharded || mayBeSharded) refuseAcrossShards(overrides, "");
  await warnIfUnknown(runtime, queue);
  await configure(runtime, [queue], { overrides });
  await runtime.wake(queue);
}

export async function resetLimits(runtime: Runtime, queue: string): Promise<void> {
  await configure(runtime, [checkQueueName(queue)], { overrides: null });
  await runtime.wake(queue);
}

async function configure(
  runtime: Runtime,
  shards: readonly string[],
  change: Omit<ConfigureRequest, "queue">,
): Promise<void> {
  await Promise.all(
    shards.map((queue) => runtime.call((store) => store.configure({ ...change, queue }))),
  );
}

// It is not refused, since a queue may be paused or limited before its first job.
async function warnIfUnknown(runtime: Runtime, queue: string): Promise<void> {
  if (runtime.config.queueNames.includes(queue)) return;
  if ((await storedShards(runtime, queue)).length > 0) return;
  runtime.log.warn("This queue has never been used. Check its name.", { queue });
}

async function everyShard(runtime: Runtime, queue: string): Promise<string[]> {
  const known = runtime.shardsOf(checkQueueName(queue));
  const stored = runtime.store.usesShards ? await storedShards(runtime, queue) : [];
  return [...new Set([...known, ...stored])];
}
