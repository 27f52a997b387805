import type { Clock } from "./clock.ts";
import { EarliestTimer } from "./earliest-timer.ts";

/** Lets one loop sleep until a time or until it is woken. It may wake early, so loops recheck. */
export class Sleeper {
  readonly #timer: EarliestTimer;
  #resume: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#timer = new EarliestTimer(clock, () => this.wake());
  }

  until(at: number): Promise<void> {
    return new Promise((resolve) => {
      this.#resume = resolve;
      this.#timer.fireBy(at);
    });
  }

  wake(): void {
    this.#resume?.();
    this.#resume = undefined;
  }

  dispose(): void {
    this.#timer.clear();
  }
}
