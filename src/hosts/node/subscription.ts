// Listens for a store's announcements of new and cancelled jobs.
import { messageOf } from "../../core/errors.ts";
import type { Clock } from "../../core/support/clock.ts";
import { MINUTE, SECOND } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import type { StoreClient } from "../../store/client.ts";
import type { StoreWaking, Subscription } from "../../store/waking.ts";

interface SubscriptionDeps {
  client: StoreClient;
  clock: Clock;
  log: Logger;
}

interface Events {
  onWake(queue: string): void;
  onCancel(id: string): void;
  /** Listening began, ended or could not begin, so something may have gone unheard. */
  onChange(): void;
}

/** Keeps a subscription open, on a store that can announce new jobs. */
export class StoreSubscription {
  readonly #deps: SubscriptionDeps;
  readonly #events: Events;
  #subscription: Subscription | undefined;
  #isSubscribing = false;
  #isClosed = false;
  #failures = 0;
  #retryAt = 0;

  constructor(deps: SubscriptionDeps, events: Events) {
    this.#deps = deps;
    this.#events = events;
  }

  get isLive(): boolean {
    return this.#subscription !== undefined;
  }

  /**
   * Subscribes if it is time to, and returns how long until it should be called again. It does not wait
   * for the subscription, so that a connection which hangs cannot hold up a shutdown.
   */
  keepUp(): number {
    const { store, clock } = this.#deps.client;
    if (!store.listen || this.isLive || this.#isSubscribing) return Infinity;
    if (clock.now() < this.#retryAt) return this.#retryAt - clock.now();
    void this.#subscribe(store.listen.bind(store));
    return Infinity;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#subscription?.close();
  }

  async #subscribe(listen: NonNullable<StoreWaking["listen"]>): Promise<void> {
    this.#isSubscribing = true;
    try {
      this.#subscription = await listen({
        onWake: this.#events.onWake,
        onCancel: this.#events.onCancel,
        onLost: (cause) => {
          this.#noteFailure(cause);
          this.#events.onChange();
        },
      });
      this.#failures = 0;
      if (this.#isClosed) await this.close();
    } catch (cause) {
      if (!this.#isClosed) this.#noteFailure(cause);
    }
    this.#isSubscribing = false;
    this.#events.onChange();
  }

  #noteFailure(error: unknown): void {
    this.#subscription = undefined;
    const { clock, log } = this.#deps;
    if (this.#failures === 0) {
      const cause = messageOf((error as Error | undefined)?.cause ?? error);
      log.warn("Not hearing of new jobs from the database, so polling for them instead.", {
        cause,
      });
    }
    this.#retryAt = clock.now() + Math.min(SECOND * 2 ** this.#failures++, 5 * MINUTE);
  }
}
