import type { Clock } from "../../core/support/clock.ts";
import { Sleeper } from "../../core/support/sleeper.ts";

/** Lets a request wait for a time, for a notice, or for its caller to leave. */
export class Waiter {
  /**
   * Stays set until the request clears it, so that a notice which comes while it is busy is not
   * missed.
   */
  isNotified = false;
  readonly #sleeper: Sleeper;
  readonly #signal: AbortSignal | undefined;
  readonly #wake = (): void => this.#sleeper.wake();

  constructor(clock: Clock, signal?: AbortSignal) {
    this.#sleeper = new Sleeper(clock);
    this.#signal = signal;
    signal?.addEventListener("abort", this.#wake);
  }

  notify(): void {
    this.isNotified = true;
    this.#wake();
  }

  async until(time: number): Promise<void> {
    if (!this.isNotified && !this.#signal?.aborted) await this.#sleeper.until(time);
    this.#sleeper.dispose();
  }

  dispose(): void {
    this.#signal?.removeEventListener("abort", this.#wake);
  }
}
