import type { Input } from "../contenders/contender.ts";

export function inputsFor(count: number): Input[] {
  return Array.from({ length: count }, (_, n) => ({ n }));
}

/** Checks that each of `count` jobs runs, and runs once. */
export class Tally {
  readonly #runs: Uint8Array;
  #left: number;
  #onDone: (() => void) | undefined;

  constructor(count: number) {
    this.#runs = new Uint8Array(count);
    this.#left = count;
  }

  get isDone(): boolean {
    return this.#left === 0;
  }

  readonly note = ({ n }: Input): void => {
    const runs = this.#runs[n] as number;
    this.#runs[n] = runs + 1;
    if (runs === 0 && --this.#left === 0) this.#onDone?.();
  };

  done(): Promise<void> {
    return new Promise((resolve) => {
      this.#onDone = resolve;
      if (this.isDone) resolve();
    });
  }

  check(): void {
    const wrong = this.#runs.findIndex((runs) => runs !== 1);
    if (wrong >= 0) throw new Error(`Job ${wrong} ran ${this.#runs[wrong]} times.`);
  }
}
