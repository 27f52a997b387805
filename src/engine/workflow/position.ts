// Where a handler is between its steps, in terms that are the same in every replay.

export interface Stretch {
  /** The step whose outcome it was last given, and the `seq` of that outcome's entry. */
  readonly key: string;
  readonly outcome: number;
  /** How many steps it has begun since. */
  readonly begun: number;
  /** How many times it has called `ctx.progress` here. */
  pauses: number;
}

/** A call of `ctx.progress`. A replay may go straight on from it, and so stay in that stretch. */
export interface Pause {
  readonly stretch: Stretch;
  readonly nth: number;
}

export class Position {
  stretch: Stretch = { key: "", outcome: 0, begun: 0, pauses: 0 };
  /** Set while the handler goes on from a pause. Other branches may have moved `stretch` meanwhile. */
  resumed: Pause | undefined;

  noteBegun(): void {
    this.stretch = { ...this.stretch, begun: this.stretch.begun + 1, pauses: 0 };
    this.resumed = undefined;
  }

  noteOutcome(key: string, seq: number): void {
    this.stretch = { key, outcome: seq, begun: 0, pauses: 0 };
  }

  pause(): Pause {
    const { stretch } = this.resumed ?? this;
    return { stretch, nth: ++stretch.pauses };
  }
}
