// Pauses and resumes queues, and overrides their limits.

import { checkQueueName } from "../core/job/names.ts";
import type { LimitOptions } from "../core/job/queue-options.ts";
import { checkOptions } from "../core/support/check.ts";
import type { Logger } from "../core/support/log.ts";
import type { Consumers } from "../engine/consumers.ts";
import { LIMIT_OPTIONS, parseLimits, refuseAcrossShards } from "../engine/limits.ts";
import type { Queues } from "../engine/queue-settings.ts";
import type { ShardRouter } from "../producer/shard-router.ts";
import type { WriteDeps } from "../producer/waker.ts";
import type { ConfigureRequest } from "../store/limits.ts";
import { newCallToken } from "../store/receipts.ts";

interface QueueControlDeps extends WriteDeps {
  router: ShardRouter;
  queues: Queues;
  consumers: Consumers;
  log: Logger;
}

export async function setPaused(
  deps: QueueControlDeps,
  queue: string,
  isPaused: boolean,
): Promise<void> {
  const shards = await everyShard(deps, queue);
  await warnIfUnknown(deps, queue);
  await configure(deps, shards, { isPaused });
  if (!isPaused) return deps.waker.wakeAll(shards);
  for (const consumer of deps.consumers) consumer.notePaused?.(queue);
}

export async function setLimits(
  deps: QueueControlDeps,
  queue: string,
  limits: LimitOptions,
): Promise<void> {
  checkOptions(limits, LIMIT_OPTIONS, "setLimits()");
  const overrides = parseLimits(limits, "");
  const isSharded = deps.queues.settingsFor(checkQueueName(queue)).shards > 1;
  // A client that was not given the queue's options can only go by the shards that it finds.
  const mayBeSharded =
    !deps.queues.declared.has(queue) && (await everyShard(deps, queue)).length > 1;
  if (isSharded || mayBeSharded) refuseAcrossShards(overrides, "");
  await warnIfUnknown(deps, queue);
  await configure(deps, [queue], { overrides });
  await deps.waker.wake(queue);
}

export async function resetLimits(deps: QueueControlDeps, queue: string): Promise<void> {
  await configure(deps, [checkQueueName(queue)], { overrides: null });
  await deps.waker.wake(queue);
}

async function configure(
  deps: QueueControlDeps,
  shards: readonly string[],
  change: Omit<ConfigureRequest, "queue">,
): Promise<void> {
  const request = { ...change, token: newCallToken() };
  await Promise.all(
    shards.map((queue) => deps.client.call((store) => store.configure({ ...request, queue }))),
  );
}

// Only a warning, since a queue may be paused or limited before its first job.
async function warnIfUnknown(deps: QueueControlDeps, queue: string): Promise<void> {
  if (deps.queues.names.includes(queue)) return;
  if ((await deps.client.storedShards(queue)).length > 0) return;
  deps.log.warn("This queue has never been used. Check its name.", { queue });
}

async function everyShard(deps: QueueControlDeps, queue: string): Promise<string[]> {
  const known = deps.router.shardsOf(checkQueueName(queue));
  const stored = deps.client.store.usesShards ? await deps.client.storedShards(queue) : [];
  return [...new Set([...known, ...stored])];
}
