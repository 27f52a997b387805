import type { Clock } from "./clock.ts";

/** One timer that serves many deadlines: it is only ever moved earlier, which costs little. */
export class EarliestTimer {
  readonly #clock: Clock;
  readonly #onDue: () => void;
  #at = Infinity;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, onDue: () => void) {
    this.#clock = clock;
    this.#onDue = onDue;
  }

  fireBy(at: number): void {
    if (at >= this.#at) return;
    this.clear();
    this.#at = at;
    this.#cancel = this.#clock.setTimer(at - this.#clock.now(), () => {
      this.#at = Infinity;
      this.#onDue();
    });
  }

  clear(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#at = Infinity;
  }
}
