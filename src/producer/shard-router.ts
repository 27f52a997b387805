import { checkQueueName } from "../core/job/names.ts";
import type { QueueOptions } from "../core/job/queue-options.ts";
import { MAX_SHARDS, shardName } from "../core/job/shards.ts";
import { checkInteger, invalidOption, isRecord, show } from "../core/support/check.ts";
import type { Store } from "../store/store.ts";

/** All that a producer needs of the `queues` option. */
export function shardCounts(
  queues: Readonly<Record<string, QueueOptions>> = {},
): Map<string, number> {
  if (!isRecord(queues)) throw invalidOption("queues", "an object keyed by queue name", queues);
  return new Map(
    Object.entries(queues).map(([name, options]) => [
      checkQueueName(name),
      checkInteger(options?.shards ?? 1, `queues[${show(name)}].shards`, 1, MAX_SHARDS),
    ]),
  );
}

/** Spreads new jobs over a queue's shards. */
export class ShardRouter {
  readonly #store: Store;
  readonly #counts: ReadonlyMap<string, number>;
  readonly #next = new Map<string, number>();

  constructor(store: Store, counts: ReadonlyMap<string, number>) {
    this.#store = store;
    this.#counts = counts;
  }

  /** Those that the options declare. The store may have others. */
  shardsOf(queue: string): string[] {
    return Array.from({ length: this.#countOf(queue) }, (_, index) => shardName(queue, index));
  }

  /** Round robin, from a random start, since many clients enqueue only once. */
  nextShard(queue: string): string {
    const count = this.#countOf(queue);
    if (count === 1) return queue;
    const index = this.#next.get(queue) ?? Math.floor(Math.random() * count);
    this.#next.set(queue, (index + 1) % count);
    return shardName(queue, index);
  }

  #countOf(queue: string): number {
    return (this.#store.usesShards && this.#counts.get(queue)) || 1;
  }
}
