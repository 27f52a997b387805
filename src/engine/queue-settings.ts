// Checks the `queues` option, and gives each queue's settings.
import { checkDeadLetter, type DeadLetterTarget } from "../core/job/dead-letter.ts";
import type { QueueOptions } from "../core/job/queue-options.ts";
import { queueOfShard } from "../core/job/shards.ts";
import { checkInteger, checkOptions, show } from "../core/support/check.ts";
import { DAY, parseDuration, parseOptionalDuration, SECOND } from "../core/support/duration.ts";
import { RELAY_QUEUE } from "../producer/publish.ts";
import { shardCounts } from "../producer/shard-router.ts";
import type { Limits } from "../store/limits.ts";
import { LIMIT_OPTIONS, limitsInForce, parseLimits, refuseAcrossShards } from "./limits.ts";
import type { QueueRoles } from "./queue-roles.ts";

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

function resolveQueue(queue: string, options: QueueOptions = {}, shards = 1): QueueSettings {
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

/** What a mill's options say of its queues. */
export class Queues {
  /** Those in the `queues` option. */
  readonly declared: ReadonlyMap<string, QueueSettings>;
  /** Every queue that a job, a schedule or the `queues` option names. */
  readonly names: readonly string[];
  readonly roles: QueueRoles;

  constructor(declared: Queues["declared"], names: readonly string[], roles: QueueRoles) {
    this.declared = declared;
    this.names = names;
    this.roles = roles;
  }

  settingsFor(shard: string): QueueSettings {
    const queue = queueOfShard(shard);
    // Published events that share a key are relayed in order.
    const defaults = queue === RELAY_QUEUE ? { perKey: 1 } : {};
    return this.declared.get(queue) ?? resolveQueue(queue, defaults);
  }
}
