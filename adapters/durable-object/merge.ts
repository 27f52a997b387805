import { JOB_STATES } from "../../src/job/state.ts";
import {
  highestIdFirst,
  type ListReply,
  type ListRequest,
  type StoredStats,
} from "../../src/store/admin.ts";
import { queueOfShard } from "../../src/store/shards.ts";

// Makes one answer from those of several objects.

export function mergePages(pages: readonly ListReply[], { limit }: ListRequest): ListReply {
  const all = pages.flatMap((page) => page.jobs).sort(highestIdFirst);
  // Below the last id of a page that was cut short, that queue's jobs would be skipped.
  const cuts = pages.filter((page) => page.more).map((page) => page.jobs.at(-1)?.id ?? "");
  const jobs = all.filter(({ id }) => cuts.every((cut) => id >= cut)).slice(0, limit);
  return { jobs, more: cuts.length > 0 || jobs.length < all.length };
}

export function mergeStats(shards: readonly StoredStats[]): StoredStats[] {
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
