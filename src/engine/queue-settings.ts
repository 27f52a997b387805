import { checkDeadLetter, type DeadLetterTarget } from "../core/job/dead-letter.ts";
import type { JobDefinition } from "../core/job/spec.ts";
import { checkInteger, checkOptions, show } from "../core/support/check.ts";
import {
  DAY,
  type Duration,
  parseDuration,
  parseOptionalDuration,
  SECOND,
} from "../core/support/duration.ts";
import { shardCounts } from "../producer/shard-router.ts";
import type { Limits } from "../store/limits.ts";
import {
  LIMIT_OPTIONS,
  type LimitOptions,
  limitsInForce,
  parseLimits,
  refuseAcrossShards,
} from "./limits.ts";

export interface QueueOptions extends LimitOptions {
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
  /** A job to run, with a `DeadLetter`, whenever one of this queue's dies. */
  deadLetter?: JobDefinition;
}

export interface QueueSettings {
  queue: string;
  concurrency: number;
  lease: number;
  keepFor: number;
  keepDeadFor: number | undefined;
  shards: number;
  consumers: number;
  limits: Limits;
  deadLetter: DeadLetterTarget | undefined;
}

const OPTIONS = [
  "concurrency",
  "lease",
  "keepFor",
  "keepDeadFor",
  "shards",
  "consumers",
  "deadLetter",
  ...LIMIT_OPTIONS,
];

export function resolveQueue(queue: string, options: QueueOptions = {}, shards = 1): QueueSettings {
  const where = `queues[${show(queue)}]`;
  checkOptions(options, OPTIONS, where);
  const limits = limitsInForce({}, parseLimits(options, `${where}.`));
  if (shards > 1) refuseAcrossShards(limits, `${where}.`);
  return {
    queue,
    concurrency: checkInteger(options.concurrency ?? 10, `${where}.concurrency`, 1, 10_000),
    lease: parseDuration(options.lease ?? 30 * SECOND, `${where}.lease`, 50),
    keepFor: parseDuration(options.keepFor ?? DAY, `${where}.keepFor`),
    keepDeadFor: parseOptionalDuration(options.keepDeadFor, `${where}.keepDeadFor`),
    shards,
    consumers: checkInteger(options.consumers ?? 1, `${where}.consumers`, 1, 256),
    limits,
    deadLetter: checkDeadLetter(options.deadLetter, `${where}.deadLetter`),
  };
}

export function resolveQueues(
  queues: Readonly<Record<string, QueueOptions>> = {},
): Map<string, QueueSettings> {
  const counts = [...shardCounts(queues)];
  return new Map(counts.map(([name, shards]) => [name, resolveQueue(name, queues[name], shards)]));
}

/** How long to keep a job that did not succeed, given how long it would have been kept if it had. */
export function keepUnsuccessfulFor(chosen: number | undefined, keepFor: number): number {
  return chosen ?? Math.max(14 * DAY, keepFor);
}
