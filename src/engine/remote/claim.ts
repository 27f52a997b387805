// Long-polls a queue for a remote worker.
import { shardOfId } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { decodeMeta } from "../../core/job/view.ts";
import { checkInteger, invalidOption } from "../../core/support/check.ts";
import { type Duration, MINUTE, parseDuration, SECOND } from "../../core/support/duration.ts";
import { rotateRandomly } from "../../core/support/slices.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { Held } from "../drain/leases.ts";
import { WORK } from "../watch/channels.ts";
import type { ChannelSubscription } from "../watch/notifier.ts";
import { Waiter } from "../watch/waiter.ts";
import { checkClaimable, type RemoteDeps, RemoteShard, remoteConsumer } from "./shard.ts";
import { type Taken, takeFrom, type Wanted } from "./take.ts";

export interface ClaimOptions {
  limit?: number;
  wait?: Duration;
  leaseFor?: Duration;
  /** Names the worker in the queue's metrics. */
  worker?: string;
}

/** A job in a remote worker's hands. */
export interface LeasedJob {
  id: string;
  name: string;
  queue: string;
  input: unknown;
  attempt: number;
  lostLeases: number;
  key: string | null;
  meta: Record<string, string>;
  enqueuedAt: Date;
  lease: string;
  /** Milliseconds. */
  leaseFor: number;
}

const MOST_CLAIMED = 1000;
const POLL = 500;
const POLL_BEHIND_PUSH = 10 * SECOND;

/**
 * How long a long poll lasts: at most a minute, since proxies tend to drop a request that is silent
 * for longer.
 */
export function parseWait(wait: Duration | undefined): number {
  const length = parseDuration(wait ?? 20 * SECOND, "wait");
  if (length <= MINUTE) return length;
  throw invalidOption("wait", "a minute or less", wait);
}

export async function claimJobs(
  deps: RemoteDeps,
  queue: string,
  options: ClaimOptions,
  signal?: AbortSignal,
): Promise<LeasedJob[]> {
  const until = deps.clock.now() + parseWait(options.wait);
  const claimer = new RemoteClaimer(deps, queue, options, signal);
  try {
    for (;;) {
      const jobs = await claimer.take(0);
      if (jobs.length > 0 || deps.clock.now() >= until) return jobs;
      await claimer.waitForWork(until);
      if (signal?.aborted || deps.clock.now() >= until) return [];
    }
  } finally {
    await claimer.close();
  }
}

/** Claims for one remote worker, from all the shards of a queue, and waits between claims. */
export class RemoteClaimer {
  readonly waiter: Waiter;
  readonly capacity: number;
  readonly leaseFor: number;
  /** As in the last claim's `Taken`. */
  suspect: Taken["suspect"];
  readonly #deps: RemoteDeps;
  readonly #queue: string;
  readonly #consumer: string;
  readonly #signal: AbortSignal | undefined;
  #shards: string[] | undefined;
  #subscriptions: ChannelSubscription[] = [];
  /**
   * Shards that announced work since this worker last claimed from them. Another worker may be
   * waiting for it.
   */
  readonly #unanswered = new Set<string>();
  #lookAt = 0;

  constructor(deps: RemoteDeps, queue: string, options: ClaimOptions, signal?: AbortSignal) {
    checkClaimable(deps, queue);
    this.capacity = checkInteger(options.limit ?? 1, "limit", 1, MOST_CLAIMED);
    this.leaseFor = new RemoteShard(deps, queue).leaseFor(options.leaseFor);
    this.#deps = deps;
    this.#queue = queue;
    this.#consumer = remoteConsumer(options.worker);
    this.#signal = signal;
    this.waiter = new Waiter(deps.clock, signal);
  }

  async shards(): Promise<string[]> {
    const known = this.#deps.router.shardsOf(this.#queue);
    // A producer may have been given more shards than we were.
    this.#shards ??=
      known.length === 1
        ? known
        : [...new Set([...known, ...(await this.#deps.client.storedShards(this.#queue))])];
    return this.#shards;
  }

  /** Claims from the first shard that has jobs. It starts at a random one, so that none is starved. */
  async take(holds: number, capacity = this.capacity): Promise<LeasedJob[]> {
    const shards = await this.shards();
    const wanted: Wanted = {
      capacity,
      holds,
      leaseFor: this.leaseFor,
      consumer: this.#consumer,
      signal: this.#signal,
    };
    this.waiter.isNotified = false;
    this.#lookAt = Infinity;
    this.suspect = undefined;
    for (const shard of rotateRandomly(shards)) {
      this.#unanswered.delete(shard);
      const { jobs, lookAt, suspect }: Taken = await takeFrom(this.#deps, shard, wanted);
      this.#lookAt = Math.min(this.#lookAt, lookAt);
      this.suspect ??= suspect;
      if (jobs.length > 0) return jobs.map((job) => toLeasedJob(job, this.leaseFor));
    }
    return [];
  }

  /** Whether the last claim left a job that is due. */
  get hasWorkDue(): boolean {
    return this.#lookAt <= this.#deps.clock.now();
  }

  async waitForWork(until: number): Promise<void> {
    const { notifier, clock } = this.#deps;
    if (this.#subscriptions.length === 0) {
      this.#subscriptions = (await this.shards()).map((shard) =>
        notifier.listen(shard, WORK, () => {
          this.#unanswered.add(shard);
          this.waiter.notify();
        }),
      );
      // A job may have come since the last claim, so claim again now. A relay sends its own prompt
      // to do so.
      if (!notifier.relay) return;
    }
    // The idle workers of one process share the polling.
    const poll = this.#subscriptions.every(({ isPushed }) => isPushed)
      ? POLL_BEHIND_PUSH
      : Math.min(POLL * notifier.countListeners(this.#queue, WORK), POLL_BEHIND_PUSH);
    await this.waiter.until(Math.min(until, this.#lookAt, clock.now() + poll));
  }

  /** Stops listening for work, and passes on to other workers any notice that it has not acted on. */
  async stopListening(): Promise<void> {
    for (const subscription of this.#subscriptions.splice(0)) subscription.close();
    const shards = [...this.#unanswered];
    this.#unanswered.clear();
    await Promise.all(shards.map((shard) => this.#deps.notifier.notify({ shard, hasWork: true })));
  }

  async close(): Promise<void> {
    this.waiter.dispose();
    await this.stopListening();
  }
}

function toLeasedJob({ claimed, lease }: Held, leaseFor: number): LeasedJob {
  const { id, name, lostLeases, key = null } = claimed;
  return {
    id,
    name,
    queue: queueOfShard(shardOfId(id)),
    // Parsed only as each job is sent, since a claim's inputs together could outweigh the heap.
    get input() {
      return decodeValue(claimed.input) ?? null;
    },
    attempt: claimed.attempts + 1,
    lostLeases,
    key,
    meta: decodeMeta(claimed.meta),
    enqueuedAt: new Date(claimed.enqueuedAt),
    lease,
    leaseFor,
  };
}
