// Checks the `queues` option, and gives each queue's settings.

import { checkDeadLetter, type DeadLetterTarget } from "../core/job/dead-letter.ts";
import type { QueueOptions } from "../core/job/queue-options.ts";
import { queueOfShard } from "../core/job/shards.ts";
import { checkInteger, checkOptions, show } from "../core/support/check.ts";
import { HOUR, parseDuration, SECOND } from "../core/support/duration.ts";
import { RELAY_QUEUE } from "../producer/publish.ts";
import { type Retention, resolveRetention } from "../producer/retention.ts";
import { shardCounts } from "../producer/shard-router.ts";
import { type Declaration, type Declaring, hasLimits, type Limits } from "../store/limits.ts";
import { LIMIT_OPTIONS, limitsInForce, parseLimits, refuseAcrossShards } from "./limits.ts";
import type { QueueRoles } from "./queue-roles.ts";

export interface QueueSettings extends Retention {
  queue: string;
  concurrency: number;
  /** If not, a host with few connections may lower it. */
  isConcurrencyChosen: boolean;
  lease: number;
  shards: number;
  consumers: number;
  limits: Limits;
  /** The same limits, for a store that keeps those which other code has declared. */
  declaration: Declaration;
  deadLetter: DeadLetterTarget | undefined;
}

// Longer than the gap between the sweeps of any host, so that code which runs keeps its limits.
const UNDECLARED_LIMITS_LAST = HOUR;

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
  // Published events that share a key are relayed in order.
  const defaults = queue === RELAY_QUEUE ? { perKey: 1 } : {};
  const given = { ...defaults, ...parseLimits(options, `${where}.`) };
  const limits = limitsInForce({}, given);
  if (shards > 1) refuseAcrossShards(limits, `${where}.`);
  return {
    queue,
    concurrency: checkInteger(options.concurrency ?? 10, `${where}.concurrency`, 1, 10_000),
    isConcurrencyChosen: options.concurrency != null,
    lease: parseDuration(options.lease ?? 30 * SECOND, `${where}.lease`, 50),
    ...resolveRetention(queue, options),
    shards,
    consumers: checkInteger(options.consumers ?? 1, `${where}.consumers`, 1, 256),
    limits,
    declaration: { limits: given, keepsOthersFor: UNDECLARED_LIMITS_LAST },
    deadLetter: checkDeadLetter(options.deadLetter, `${where}.deadLetter`),
  };
}

export function resolveQueues(
  queues: Readonly<Record<string, QueueOptions>> = {},
): Map<string, QueueSettings> {
  const counts = [...shardCounts(queues)];
  return new Map(counts.map(([name, shards]) => [name, resolveQueue(name, queues[name], shards)]));
}

/** What a mill's options say of its queues. */
export class Queues {
  /** Those in the `queues` option. */
  readonly declared: ReadonlyMap<string, QueueSettings>;
  /** Every queue that a job, a schedule or the `queues` option names. */
  readonly names: readonly string[];
  readonly roles: QueueRoles;
  readonly #named: ReadonlySet<string>;

  constructor(declared: Queues["declared"], names: readonly string[], roles: QueueRoles) {
    this.declared = declared;
    this.names = names;
    this.roles = roles;
    this.#named = new Set(names);
  }

  /** Whether it is among `names`. */
  has(queue: string): boolean {
    return this.#named.has(queue);
  }

  /** What a sweep says of a queue's limits. It says nothing of a queue that this mill does not know. */
  declaring(shard: string): Declaring {
    const queue = queueOfShard(shard);
    if (!this.has(queue)) return {};
    const { declaration } = this.settingsFor(queue);
    return { limits: this.declared.get(queue)?.limits, declaration };
  }

  /** Those for which the `queues` option sets a limit. */
  get limited(): string[] {
    return [...this.declared.values()]
      .filter(({ limits }) => hasLimits(limits))
      .map(({ queue }) => queue);
  }

  settingsFor(shard: string): QueueSettings {
    const queue = queueOfShard(shard);
    return this.declared.get(queue) ?? resolveQueue(queue);
  }
}
