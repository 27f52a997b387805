// Finds the queues that have nothing to do, so that each does not cost a store call of its own.
import { MINUTE } from "../core/support/duration.ts";
import type { StoreClient } from "../store/client.ts";
import type { Limits } from "../store/limits.ts";
import type { IdleQueue } from "../store/queue.ts";
import type { Store } from "../store/store.ts";
import type { Queues } from "./queue-settings.ts";

// For this many, asking first would save too little to be worth the delay of another call.
const FEW_QUEUES = 4;
// Well within the hour after which a limit that nobody declares is dropped.
const REDECLARE_EVERY = 10 * MINUTE;

/** Whether to ask the store which of so many queues have work. One with shards has no call that spans them. */
export function isWorthAsking(store: Store, queues: number): boolean {
  return queues > FEW_QUEUES && !store.usesShards;
}

/** Includes every queue with something due within `within`, and may include others. */
export async function queuesDue(client: StoreClient, within: number): Promise<string[]> {
  const stats = await client.call((store) => store.stats({ dueWithin: within }));
  return stats.filter(({ nextDueAt }) => nextDueAt !== null).map(({ queue }) => queue);
}

/** Returns the queues that need no sweep of their own. */
export async function sweepIdle({
  client,
  queues,
}: {
  client: StoreClient;
  queues: Queues;
}): Promise<IdleQueue[]> {
  const request = { declaredWithin: REDECLARE_EVERY };
  const idle = await client.call(async (store) => (await store.sweepIdle?.(request)) ?? []);
  return idle.filter(({ queue, declared }) =>
    Object.entries(queues.declaring(queue).declaration?.limits ?? {}).every(
      ([name, ours]) => textOf(ours) === textOf(declared[name as keyof Limits]),
    ),
  );
}

function textOf(limit: Limits[keyof Limits] | null): string {
  return JSON.stringify(limit ?? null, ["limit", "per"]);
}
