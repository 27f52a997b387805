import { checkQueueName } from "../core/job/names.ts";
import { MAX_SHARDS } from "../core/job/shards.ts";
import { checkInteger, invalidOption, isRecord, show } from "../core/support/check.ts";
import type { ProducerOptions } from "./options.ts";

/** All that a producer needs of the `queues` option. */
export function shardCounts(queues: ProducerOptions["queues"] = {}): Map<string, number> {
  if (!isRecord(queues)) throw invalidOption("queues", "an object keyed by queue name", queues);
  return new Map(
    Object.entries(queues).map(([name, options]) => [
      checkQueueName(name),
      checkInteger(options?.shards ?? 1, `queues[${show(name)}].shards`, 1, MAX_SHARDS),
    ]),
  );
}
