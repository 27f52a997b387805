// Merges stats from a store that uses shards, which is asked about one shard at a time.

import { queueOfShard } from "../core/job/shards.ts";
import { JOB_STATES } from "../core/job/state.ts";
import type { StoredStats } from "../store/admin.ts";
import type { StoreClient } from "../store/client.ts";

export async function readStats(client: StoreClient, only?: string): Promise<StoredStats[]> {
  const ask = (queue?: string): Promise<StoredStats[]> =>
    client.call((store) => store.stats({ queue }));
  if (!client.store.usesShards) return ask(only);
  return mergeStats((await Promise.all((await client.storedShards(only)).map(ask))).flat());
}

function mergeStats(shards: readonly StoredStats[]): StoredStats[] {
  const queues = new Map<string, StoredStats>();
  for (const { queue: shard, counts, nextDueAt, ...gate } of shards) {
    const queue = queueOfShard(shard);
    const sum = queues.get(queue);
    if (sum) for (const state of JOB_STATES) counts[state] += sum.counts[state];
    const due = Math.min(nextDueAt ?? Infinity, sum?.nextDueAt ?? Infinity);
    queues.set(queue, { ...(sum ?? gate), queue, counts, nextDueAt: due < Infinity ? due : null });
  }
  return [...queues.values()].sort((a, b) => (a.queue < b.queue ? -1 : 1));
}
