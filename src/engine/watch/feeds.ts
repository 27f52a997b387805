import { shardOfId } from "../../core/job/id.ts";
import { SECOND } from "../../core/support/duration.ts";
import { CALL_TIME_LIMIT } from "../../store/retry.ts";
import type { Runtime } from "../consumers.ts";
import type { Listening } from "./notifier.ts";
import { isFinished, type JobUpdate, readUpdate } from "./update.ts";
import { Bell } from "./waiter.ts";

export interface WatchLimits {
  /** On the mill's clock. */
  until: number;
  signal?: AbortSignal;
}

const POLL = { shortest: 10, afterChange: 100, longest: SECOND };
const POLL_BEHIND_PUSH = { shortest: SECOND, afterChange: 5 * SECOND, longest: 10 * SECOND };

/** Follows jobs, with one poll for each however many in this process are watching it. */
export class Feeds {
  readonly #runtime: Runtime;
  readonly #feeds = new Map<string, Feed>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Gives the job as it is and as it changes, until it finishes. A slow reader gets only the latest. */
  async *watch(id: string, { until, signal }: WatchLimits): AsyncGenerator<JobUpdate, void> {
    const { clock } = this.#runtime;
    const bell = new Bell(clock, signal);
    const feed = this.#feeds.get(id) ?? new Feed(this.#runtime, id);
    this.#feeds.set(id, feed);
    feed.bells.add(bell);
    try {
      let seen: JobUpdate | undefined;
      while (!signal?.aborted) {
        const isLast = clock.now() >= until;
        // Each watcher reads for itself: on Workers, one request's promises may not outlive it.
        if (!seen || isLast || clock.now() >= feed.readAt) await feed.read();
        bell.hasRung = false;
        if (feed.latest !== seen) {
          seen = feed.latest as JobUpdate;
          yield seen;
          if (isFinished(seen)) return;
        }
        if (isLast) return;
        feed.listen();
        await bell.until(Math.min(feed.readAt, until));
      }
    } finally {
      bell.dispose();
      feed.bells.delete(bell);
      if (feed.bells.size === 0) {
        feed.close();
        this.#feeds.delete(id);
      }
    }
  }
}

class Feed {
  readonly bells = new Set<Bell>();
  latest: JobUpdate | undefined;
  readAt = 0;
  readonly #runtime: Runtime;
  readonly #id: string;
  #listening: Listening | undefined;
  #text: string | undefined;
  #pause = 0;
  /** Counts reads and pushes as they begin, so that a slow read does not overwrite what is newer. */
  #turns = 0;
  #shownTurn = 0;

  constructor(runtime: Runtime, id: string) {
    this.#runtime = runtime;
    this.#id = id;
  }

  listen(): void {
    const shard = this.#runtime.placeOf(shardOfId(this.#id));
    this.#listening ??= this.#runtime.news.listen(shard, this.#id, (pushed) => {
      if (pushed) this.#show(JSON.parse(pushed), ++this.#turns, pushed);
      else this.readAt = 0;
      for (const bell of this.bells) bell.ring();
    });
  }

  async read(): Promise<void> {
    const turn = ++this.#turns;
    this.readAt = this.#runtime.clock.now() + CALL_TIME_LIMIT;
    try {
      this.#show(await readUpdate(this.#runtime, this.#id), turn);
    } catch (error) {
      // The others must find out too.
      this.readAt = 0;
      throw error;
    } finally {
      for (const bell of this.bells) bell.ring();
    }
  }

  close(): void {
    this.#listening?.close();
  }

  #show(update: JobUpdate, turn: number, text = JSON.stringify(update)): void {
    if (turn < this.#shownTurn) return;
    this.#shownTurn = turn;
    const isPushed = this.#listening?.isPushed ?? this.#runtime.news.relay !== undefined;
    const { shortest, afterChange, longest } = isPushed ? POLL_BEHIND_PUSH : POLL;
    const hasChanged = text !== this.#text;
    this.#pause = Math.min(
      Math.max(this.#pause * 1.5, shortest),
      hasChanged ? afterChange : longest,
    );
    // News that came during the read still stands.
    if (this.readAt > 0) this.readAt = this.#runtime.clock.now() + this.#pause;
    if (!hasChanged) return;
    this.#text = text;
    this.latest = update;
  }
}
