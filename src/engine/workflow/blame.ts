// Finds the failed steps that a dead run should run again when it is retried.
import { chainOf } from "../../core/values/error-record.ts";

/**
 * Blames only the failures that the run died of. Those that the handler caught and went past must
 * replay as failed.
 */
export class Blame {
  readonly #keysOfErrors = new Map<unknown, string>();
  readonly #untold = new Set<string>();
  /** Failed steps that the handler has been told of, with no step begun since. */
  readonly #unanswered = new Set<string>();

  noteFailed(key: string): void {
    this.#untold.add(key);
  }

  noteThrown(key: string, error: unknown): void {
    this.#keysOfErrors.set(error, key);
    this.#untold.delete(key);
    this.#unanswered.add(key);
  }

  noteTimedOut(key: string): void {
    this.#unanswered.add(key);
  }

  noteStepBegun(): void {
    if (this.#unanswered.size > 0) this.#unanswered.clear();
  }

  keysFor(error: unknown): string[] {
    const keys = new Set([...this.#untold, ...this.#unanswered]);
    for (const each of [error, ...chainOf(error).causes]) {
      const key = this.#keysOfErrors.get(each);
      if (key !== undefined) keys.add(key);
    }
    return [...keys];
  }
}
