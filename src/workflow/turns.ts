interface Turn {
  seq: number;
  take(): void;
}

/** Steps that have ended, to be given to the handler in the order that they were saved. */
export class Turns {
  /** The next one is last. */
  readonly #turns: Turn[] = [];

  add(seq: number, take: () => void): void {
    let [low, high] = [0, this.#turns.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#turns[middle] as Turn).seq > seq) low = middle + 1;
      else high = middle;
    }
    this.#turns.splice(low, 0, { seq, take });
  }

  /** Returns whether there was one. */
  takeNext(): boolean {
    const next = this.#turns.pop();
    next?.take();
    return next !== undefined;
  }
}
