interface Turn {
  place: number;
  /** Absent while the place is only reserved. */
  take?(): void;
}

/**
 * Steps that have ended, to be given to the handler one turn at a time, in the order that they
 * first ended.
 */
export class ReplayOrder {
  /** The next one is last. */
  #turns: Turn[] = [];
  #takesReservations = true;

  /** Later turns wait until `add` fills this place. */
  reserve(place: number): void {
    if (this.#takesReservations) this.#insert(place);
  }

  add(place: number, take: () => void): void {
    this.#insert(place, take);
  }

  #insert(place: number, take?: () => void): void {
    let [low, high] = [0, this.#turns.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#turns[middle] as Turn).place > place) low = middle + 1;
      else high = middle;
    }
    const found = this.#turns[low];
    this.#turns.splice(low, found?.place === place && !found.take ? 1 : 0, { place, take });
  }

  /** Drops reservations, now and from now on: a run that is being undone will never fill them. */
  dropReserved(): void {
    this.#takesReservations = false;
    this.#turns = this.#turns.filter(({ take }) => take);
  }

  get isEmpty(): boolean {
    return this.#turns.length === 0;
  }

  /** Returns its place, if there was one to take. */
  takeNext(): number | undefined {
    const next = this.#turns.at(-1);
    if (!next?.take) return undefined;
    this.#turns.pop();
    next.take();
    return next.place;
  }
}
