// Reads each queue's stored metrics, and merges its shards.

import { queueOfShard } from "../../core/job/shards.ts";
import { JOB_STATES } from "../../core/job/state.ts";
import { wallTime } from "../../core/support/clock.ts";
import { groupBy } from "../../core/support/slices.ts";
import type { StoreClient } from "../../store/client.ts";
import type { MetricsRequest, StoredMetrics, Tally } from "../../store/metrics.ts";

export interface MetricsQuery extends MetricsRequest {
  /** Queues to give even if the store has never seen them. */
  expected?: readonly string[];
  /** Queues for which this returns `false` are left out. */
  isVisible?: (queue: string) => boolean;
}

/** One for each queue, with its shards merged, sorted by name. */
export async function readMetrics(
  client: StoreClient,
  { expected = [], isVisible = () => true, ...request }: MetricsQuery,
): Promise<StoredMetrics[]> {
  const asked = client.store.usesShards
    ? (await client.storedShards(request.queue)).filter((shard) => isVisible(queueOfShard(shard)))
    : [request.queue];
  const replies = await Promise.all(
    asked.map((queue) => client.call((store) => store.metrics({ ...request, queue }))),
  );
  const shardsOf = groupBy(replies.flat(), ({ queue }) => queueOfShard(queue));
  const now = replies.flat()[0]?.now ?? Math.floor(wallTime(client.clock));
  const queues = [...new Set([...shardsOf.keys(), ...expected])].filter(isVisible).sort();
  return queues.map((queue) => merge(queue, shardsOf.get(queue) ?? [], now));
}

function merge(queue: string, shards: readonly StoredMetrics[], otherNow: number): StoredMetrics {
  const sum = (pick: (shard: StoredMetrics) => number): number =>
    shards.reduce((total, shard) => total + pick(shard), 0);
  const times = (field: "now" | "oldestReadyAt" | "lastClaimAt" | "lastSweepAt"): number[] =>
    shards.flatMap((shard) => shard[field] ?? []).sort((a, b) => a - b);
  const counts = JOB_STATES.map((state) => [state, sum((shard) => shard.counts[state])]);
  const steps = groupBy(
    shards.flatMap(({ history }) => history),
    ({ at }) => at,
  );
  const sightings = shards
    .flatMap(({ consumers }) => consumers)
    .sort((a, b) => a.seenAt - b.seenAt);
  return {
    queue,
    now: times("now").at(-1) ?? otherNow,
    counts: Object.fromEntries(counts),
    isPaused: shards.some(({ isPaused }) => isPaused),
    totals: sumOf(shards.map(({ totals }) => totals)),
    history: [...steps]
      .map(([at, parts]) => ({ at, tally: sumOf(parts.map(({ tally }) => tally)) }))
      .sort((a, b) => a.at - b.at),
    oldestReadyAt: times("oldestReadyAt")[0] ?? null,
    overdueLeases: sum(({ overdueLeases }) => overdueLeases),
    lastClaimAt: times("lastClaimAt").at(-1) ?? null,
    lastSweepAt: times("lastSweepAt").at(-1) ?? null,
    consumers: [...new Map(sightings.map((each) => [each.name, each])).values()].sort((a, b) =>
      a.name < b.name ? -1 : 1,
    ),
  };
}

function sumOf(tallies: readonly Tally[]): Tally {
  const sum: Tally = {};
  for (const tally of tallies)
    for (const [name, count] of Object.entries(tally)) sum[name] = (sum[name] ?? 0) + count;
  return sum;
}
