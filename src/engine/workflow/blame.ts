// Finds the failed steps that a dead run should run again when it is retried.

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
    const causes = new Set([error]);
    for (const each of causes) {
      const key = this.#keysOfErrors.get(each);
      if (key !== undefined) keys.add(key);
      if (each instanceof Error) causes.add(each.cause);
      if (each instanceof AggregateError) for (const part of each.errors) causes.add(part);
    }
    return [...keys];
  }
}
