// Merges lists and stats from a store that uses shards, which is asked about one shard at a time.
import { queueOfShard } from "../core/job/shards.ts";
import { JOB_STATES } from "../core/job/state.ts";
import {
  highestIdFirst,
  type ListReply,
  type ListRequest,
  type StoredStats,
} from "../store/admin.ts";
import type { StoreClient } from "../store/client.ts";

export async function readPage(client: StoreClient, request: ListRequest): Promise<ListReply> {
  const ask = (each: ListRequest): Promise<ListReply> => client.call((store) => store.list(each));
  if (!client.store.usesShards) return ask(request);
  const shards = await client.storedShards(request.queue);
  const share = { ...request, maxBytes: request.maxBytes / shards.length };
  return mergePages(await Promise.all(shards.map((queue) => ask({ ...share, queue }))), request);
}

export async function readStats(client: StoreClient, only?: string): Promise<StoredStats[]> {
  const ask = (queue?: string): Promise<StoredStats[]> =>
    client.call((store) => store.stats({ queue }));
  if (!client.store.usesShards) return ask(only);
  return mergeStats((await Promise.all((await client.storedShards(only)).map(ask))).flat());
}

function mergePages(pages: readonly ListReply[], { limit }: ListRequest): ListReply {
  const all = pages.flatMap((page) => page.jobs).sort(highestIdFirst);
  // Stop at the last id of any page that was cut short, or that shard's older jobs would be skipped.
  const cuts = pages.filter((page) => page.more).map((page) => page.jobs.at(-1)?.id ?? "");
  const jobs = all.filter(({ id }) => cuts.every((cut) => id >= cut)).slice(0, limit);
  return { jobs, more: cuts.length > 0 || jobs.length < all.length };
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
