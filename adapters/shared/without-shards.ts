import { queueOfShard } from "../../src/core/job/shards.ts";
import type { Store } from "../../src/store/store.ts";

/**
 * Wraps an unsharded store so that a shard name in a request is treated as its queue's name. A job
 * imported from a sharded store keeps its id, and that id names a shard.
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
