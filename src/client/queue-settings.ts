import { checkQueueName } from "../job/names.ts";
import { MAX_SHARDS } from "../store/shards.ts";
import { checkInteger, checkOptions, invalidOption, isRecord, show } from "../support/check.ts";
import {
  DAY,
  type Duration,
  parseDuration,
  parseOptionalDuration,
  SECOND,
} from "../support/duration.ts";

export interface QueueOptions {
  /** Jobs that one consumer runs at once. Default 10. */
  concurrency?: number;
  /** How long after a consumer vanishes its jobs are given to another. Default `"30s"`. */
  lease?: Duration;
  /** How long a succeeded job is kept; 0 deletes it at once. Default `"1d"`. */
  keepFor?: Duration;
  /** How long a dead or cancelled job is kept. Default `"14d"`, or `keepFor` if that is longer. */
  keepDeadFor?: Duration;
  /** How many Durable Objects hold the queue's jobs. Default 1. Other stores need only one. */
  shards?: number;
  /** On Workers, the most consumers that drain one shard at once. Default 1. */
  consumers?: number;
}

export interface QueueSettings {
  queue: string;
  concurrency: number;
  lease: number;
  keepFor: number;
  keepDeadFor: number | undefined;
  shards: number;
  consumers: number;
}

const OPTIONS = ["concurrency", "lease", "keepFor", "keepDeadFor", "shards", "consumers"];

export function resolveQueue(queue: string, options: QueueOptions = {}): QueueSettings {
  const where = `queues[${show(checkQueueName(queue))}]`;
  checkOptions(options, OPTIONS, where);
  return {
    queue,
    concurrency: checkInteger(options.concurrency ?? 10, `${where}.concurrency`, 1, 10_000),
    lease: parseDuration(options.lease ?? 30 * SECOND, `${where}.lease`, 50),
    keepFor: parseDuration(options.keepFor ?? DAY, `${where}.keepFor`),
    keepDeadFor: parseOptionalDuration(options.keepDeadFor, `${where}.keepDeadFor`),
    shards: checkInteger(options.shards ?? 1, `${where}.shards`, 1, MAX_SHARDS),
    consumers: checkInteger(options.consumers ?? 1, `${where}.consumers`, 1, 256),
  };
}

export function resolveQueues(
  queues: Readonly<Record<string, QueueOptions>> = {},
): Map<string, QueueSettings> {
  if (!isRecord(queues)) throw invalidOption("queues", "an object keyed by queue name", queues);
  return new Map(Object.entries(queues).map(([name, each]) => [name, resolveQueue(name, each)]));
}

/** How long to keep a job that did not succeed, given how long it would have been kept if it had. */
export function keepUnsuccessfulFor(chosen: number | undefined, keepFor: number): number {
  return chosen ?? Math.max(14 * DAY, keepFor);
}
