import { queueOfShard } from "../../src/core/job/shards.ts";
import type { Store } from "../../src/store/store.ts";

/**
 * Takes a shard's name for its queue's. A job that was imported from a store with shards keeps its id,
 * which names one.
 */
export function withoutShards(store: Store): Store {
  const members = Object.entries(store).map(([name, member]) => {
    if (typeof member !== "function") return [name, member];
    const call = (request?: { queue?: string }): unknown =>
      member(
        request?.queue?.includes("~")
          ? { ...request, queue: queueOfShard(request.queue) }
          : request,
      );
    return [name, call];
  });
  return Object.fromEntries(members);
}
