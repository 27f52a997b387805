import { MillraceError, messageOf } from "../core/errors.ts";
import { type Layers, type Middleware, resolveMiddleware } from "../core/job/middleware.ts";
import { shardName } from "../core/job/shards.ts";
import { checkOptionalFunction, show } from "../core/support/check.ts";
import { type Clock, systemClock, within } from "../core/support/clock.ts";
import { type Logger, resolveLogger } from "../core/support/log.ts";
import type { QueueOptions } from "../engine/queue-settings.ts";
import { callStore } from "../store/retry.ts";
import { checkStore, type Store } from "../store/store.ts";
import { Courier } from "./enqueue-batcher.ts";
import { shardCounts } from "./shard-router.ts";

/**
 * Tells a queue's consumer to look for work no later than `delay` milliseconds from now. For a shard
 * other than the first, the name has a suffix, as in `"emails~1"`. `cancelled` is the id of a job
 * that it should stop, if it is running it.
 */
export type Wake = (queue: string, delay: number, cancelled?: string) => void | Promise<void>;

export interface ProducerOptions {
  store: Store;
  /** By name. Of these options, a producer uses only `shards`. */
  queues?: Readonly<Record<string, QueueOptions>>;
  /** Called once jobs are stored. On Workers, pass `wakeConsumers(env)`. */
  wake?: Wake;
  middleware?: readonly Middleware[];
  /** Default: a line of JSON on the console for each entry above `debug`. */
  log?: Logger;
  /** Default: the system's. Give the store the same one. */
  clock?: Clock;
}

const WAKE_TIME_LIMIT = 5000;
// Most transactions commit within this long of their enqueue.
const USUAL_COMMIT_TIME = 1000;

/** Rejects if the wake-up gets no answer, so that it cannot hold up whoever sent it. */
export function wakeInTime(clock: Clock, waking: ReturnType<Wake>): Promise<void> {
  return within(clock, WAKE_TIME_LIMIT, waking, () => {
    throw new Error(`No answer within ${WAKE_TIME_LIMIT / 1000} s.`);
  });
}

export function clientClosed(): MillraceError {
  return new MillraceError("closed", "This client has been closed. Create a new one.");
}

/** What every client needs in order to reach a store and its consumers. */
export class Connection {
  store: Store;
  readonly clock: Clock;
  readonly log: Logger;
  readonly middleware: Layers;
  /** Consumers in this process, which hear of new work without a round trip. */
  readonly wakeListeners = new Set<(queue: string) => void>();
  /** The queues that this client has written to in the app's transactions or batches. */
  readonly joinedQueues = new Set<string>();
  readonly courier: Courier = new Courier(this);
  readonly #shardCounts: ReadonlyMap<string, number>;
  readonly #turns = new Map<string, number>();
  readonly #wake: Wake | undefined;
  readonly #inFlight = new Set<Promise<unknown>>();
  #closed: Promise<void> | undefined;

  constructor(options: ProducerOptions) {
    checkOptionalFunction(options.wake, "wake");
    this.store = checkStore(options.store);
    this.clock = options.clock ?? systemClock;
    this.log = resolveLogger(options.log);
    this.middleware = resolveMiddleware(options.middleware);
    this.#wake = options.wake;
    this.#shardCounts = shardCounts(options.queues);
  }

  shardsOf(queue: string): string[] {
    return Array.from({ length: this.#shardCount(queue) }, (_, index) => shardName(queue, index));
  }

  /** Takes them in turn. It starts anywhere, since many clients enqueue only once. */
  nextShard(queue: string): string {
    const count = this.#shardCount(queue);
    if (count === 1) return queue;
    const turn = this.#turns.get(queue) ?? Math.floor(Math.random() * count);
    this.#turns.set(queue, (turn + 1) % count);
    return shardName(queue, turn);
  }

  #shardCount(queue: string): number {
    return (this.store.usesShards && this.#shardCounts.get(queue)) || 1;
  }

  /** Runs an operation of any number of store calls. `close()` waits for it. */
  async hold<T>(operation: () => Promise<T>): Promise<T> {
    if (this.#closed) throw clientClosed();
    const running = operation();
    this.#inFlight.add(running);
    try {
      return await running;
    } finally {
      this.#inFlight.delete(running);
    }
  }

  call<T>(operation: (store: Store) => Promise<T>): Promise<T> {
    return this.hold(() => callStore(this.clock, () => operation(this.store)));
  }

  /** Never rejects: the jobs are safely stored, and a sweep makes up for a lost wake-up. */
  async wake(queue: string, delay = 0, ...cancelled: [id?: string]): Promise<void> {
    this.wakeHere(queue);
    await this.#wakeElsewhere(queue, delay, ...cancelled);
  }

  /** Wakes only the consumers in this process. */
  wakeHere(queue: string): void {
    for (const listener of this.wakeListeners) listener(queue);
  }

  async wakeAll(queues: Iterable<string>): Promise<void> {
    await Promise.all(Array.from(new Set(queues), (queue) => this.wake(queue)));
  }

  /**
   * Has the consumers look a moment from now, in case the app commits and then never wakes them. It
   * is not awaited, so as not to hold the app's transaction open.
   */
  expectCommit(queues: readonly string[]): void {
    for (const queue of new Set(queues)) {
      this.joinedQueues.add(queue);
      if (!this.#closed) void this.hold(() => this.#wakeElsewhere(queue, USUAL_COMMIT_TIME));
    }
  }

  async #wakeElsewhere(...call: Parameters<Wake>): Promise<void> {
    const [queue] = call;
    if (!this.#wake) return;
    try {
      await wakeInTime(this.clock, this.#wake(...call));
    } catch (cause) {
      const message =
        `Could not wake the consumer of queue ${show(queue)}. Its jobs are stored, ` +
        `and the next sweep tries again. ${messageOf(cause)}`;
      this.reportError(new MillraceError("wake_failed", message, { cause }), queue);
    }
  }

  /** For faults that have no caller to be thrown to. */
  reportError(error: MillraceError, queue?: string): void {
    this.log.error(error.message, { code: error.code, queue });
  }

  close(): Promise<void> {
    this.#closed ??= Promise.allSettled(this.#inFlight).then(() => this.store.close());
    return this.#closed;
  }
}
