import type { Runtime } from "../client/runtime.ts";
import { messageOf } from "../errors.ts";
import type { Subscription } from "../store/waking.ts";
import { MINUTE, SECOND } from "../support/duration.ts";

interface Events {
  onWake(queue: string): void;
  /** Listening began or ended, so something may have gone unheard. */
  onChange(): void;
}

/** Keeps a subscription open, on a store that can announce new jobs. */
export class Hearing {
  readonly #runtime: Runtime;
  readonly #events: Events;
  #subscription: Subscription | undefined;
  #failures = 0;
  #retryAt = 0;

  constructor(runtime: Runtime, events: Events) {
    this.#runtime = runtime;
    this.#events = events;
  }

  get isLive(): boolean {
    return this.#subscription !== undefined;
  }

  /** Subscribes if it is time to, and returns how long until it should be called again. */
  async keepUp(): Promise<number> {
    const { store, clock } = this.#runtime;
    if (!store.listen || this.isLive) return Infinity;
    if (clock.now() < this.#retryAt) return this.#retryAt - clock.now();
    try {
      this.#subscription = await store.listen({
        onWake: this.#events.onWake,
        onLost: (cause) => {
          this.#subscription = undefined;
          this.#noteFailure(cause);
          this.#events.onChange();
        },
      });
      this.#failures = 0;
      this.#events.onChange();
      return Infinity;
    } catch (cause) {
      return this.#noteFailure(cause);
    }
  }

  async close(): Promise<void> {
    await this.#subscription?.close();
  }

  #noteFailure(error: unknown): number {
    const { clock, log } = this.#runtime;
    if (this.#failures === 0) {
      const cause = messageOf((error as Error | undefined)?.cause ?? error);
      log.warn("Not hearing of new jobs from the database, so polling for them instead.", {
        cause,
      });
    }
    const pause = Math.min(SECOND * 2 ** this.#failures++, 5 * MINUTE);
    this.#retryAt = clock.now() + pause;
    return pause;
  }
}
