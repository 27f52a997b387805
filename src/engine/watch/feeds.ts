// Follows a job as it changes, for `result()` and the streaming routes.
import { shardOfId } from "../../core/job/id.ts";
import type { Clock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { StoreClient } from "../../store/client.ts";
import { CALL_TIME_LIMIT } from "../../store/retry.ts";
import type { ChannelSubscription, Notifier } from "./notifier.ts";
import { isFinished, type JobUpdate, readUpdate } from "./update.ts";
import { Waiter } from "./waiter.ts";

export interface WatchLimits {
  /** On the mill's clock. */
  until: number;
  signal?: AbortSignal;
}

interface FeedDeps {
  clock: Clock;
  client: StoreClient;
  notifier: Notifier;
}

const POLL = { shortest: 10, afterChange: 100, longest: SECOND };
const POLL_BEHIND_PUSH = { shortest: SECOND, afterChange: 5 * SECOND, longest: 10 * SECOND };

/** Follows jobs, with one poll for each however many in this process are watching it. */
export class Feeds {
  readonly #deps: FeedDeps;
  readonly #feeds = new Map<string, Feed>();

  constructor(deps: FeedDeps) {
    this.#deps = deps;
  }

  /** Gives the job as it is and as it changes, until it finishes. A slow reader gets only the latest. */
  async *watch(id: string, { until, signal }: WatchLimits): AsyncGenerator<JobUpdate, void> {
    const { clock } = this.#deps;
    const waiter = new Waiter(clock, signal);
    const feed = this.#feeds.get(id) ?? new Feed(this.#deps, id);
    this.#feeds.set(id, feed);
    feed.waiters.add(waiter);
    try {
      let seen: JobUpdate | undefined;
      while (!signal?.aborted) {
        const isLast = clock.now() >= until;
        // Each watcher reads for itself: on Workers, one request's promises may not outlive it.
        if (!seen || isLast || clock.now() >= feed.readAt) await feed.read();
        waiter.isNotified = false;
        if (feed.latest !== seen) {
          seen = feed.latest as JobUpdate;
          yield seen;
          if (isFinished(seen)) return;
        }
        if (isLast) return;
        feed.listen();
        await waiter.until(Math.min(feed.readAt, until));
      }
    } finally {
      waiter.dispose();
      feed.waiters.delete(waiter);
      if (feed.waiters.size === 0) {
        feed.close();
        this.#feeds.delete(id);
      }
    }
  }
}

class Feed {
  readonly waiters = new Set<Waiter>();
  latest: JobUpdate | undefined;
  readAt = 0;
  readonly #deps: FeedDeps;
  readonly #id: string;
  #subscription: ChannelSubscription | undefined;
  #text: string | undefined;
  #pause = 0;
  /** Counts reads and pushes as they begin, so that a slow read does not overwrite what is newer. */
  #turns = 0;
  #shownTurn = 0;

  constructor(deps: FeedDeps, id: string) {
    this.#deps = deps;
    this.#id = id;
  }

  listen(): void {
    const shard = this.#deps.client.storedName(shardOfId(this.#id));
    this.#subscription ??= this.#deps.notifier.listen(shard, this.#id, (pushed) => {
      if (pushed) this.#show(JSON.parse(pushed), ++this.#turns, pushed);
      else this.readAt = 0;
      for (const waiter of this.waiters) waiter.notify();
    });
  }

  async read(): Promise<void> {
    const turn = ++this.#turns;
    this.readAt = this.#deps.clock.now() + CALL_TIME_LIMIT;
    try {
      this.#show(await readUpdate(this.#deps.client, this.#id), turn);
    } catch (error) {
      // Make the other watchers read too, so that they also get the error.
      this.readAt = 0;
      throw error;
    } finally {
      for (const waiter of this.waiters) waiter.notify();
    }
  }

  close(): void {
    this.#subscription?.close();
  }

  #show(update: JobUpdate, turn: number, text = JSON.stringify(update)): void {
    if (turn < this.#shownTurn) return;
    this.#shownTurn = turn;
    const isPushed = this.#subscription?.isPushed ?? this.#deps.notifier.relay !== undefined;
    const { shortest, afterChange, longest } = isPushed ? POLL_BEHIND_PUSH : POLL;
    const hasChanged = text !== this.#text;
    this.#pause = Math.min(
      Math.max(this.#pause * 1.5, shortest),
      hasChanged ? afterChange : longest,
    );
    // A notice that came during the read set `readAt` to 0, and still calls for another read.
    if (this.readAt > 0) this.readAt = this.#deps.clock.now() + this.#pause;
    if (!hasChanged) return;
    this.#text = text;
    this.latest = update;
  }
}
