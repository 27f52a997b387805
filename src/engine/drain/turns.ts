// Lets a suspect have the process to itself, for a while.
import { type Clock, systemClock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";

/** A drain, as the others in its process see it. */
export interface Neighbour {
  /** It has started jobs whose outcomes are not yet stored. */
  readonly isBusy: boolean;
  /** When its leases run out. After that it is ignored: an evicted Durable Object never says goodbye. */
  readonly aliveUntil: number;
  /** Only a drain of the same mill is woken. On Workers, one object may not resume another's code. */
  wakeFrom(other: Neighbour): void;
}

const SHORTEST_REST = SECOND;

/**
 * While a drain holds the turn, no job starts but its suspect. Turns in quick succession share one
 * allowance of time, and a new allowance begins only after a rest at least as long.
 */
export class Turns {
  holder: Neighbour | undefined;
  /** From then on, the holder gives way to any job that waits. */
  endsAt = 0;
  isWanted = false;
  readonly #drains = new Set<Neighbour>();
  #since = 0;
  #releasedAt = -Infinity;
  #hasRunAlone = false;

  join(drain: Neighbour, now: number): void {
    if (this.#drains.has(drain)) return;
    for (const other of this.#drains) if (now > other.aliveUntil) this.#drains.delete(other);
    this.#drains.add(drain);
  }

  leave(drain: Neighbour, now: number): void {
    this.#drains.delete(drain);
    if (this.holder === drain) this.release(drain, now);
    else this.holder?.wakeFrom(drain);
  }

  /** Returns `false` if the allowance is spent. */
  take(drain: Neighbour, length: number, now: number): boolean {
    if (now >= this.#releasedAt + Math.max(SHORTEST_REST, this.#releasedAt - this.#since)) {
      this.#since = now;
      this.#hasRunAlone = false;
    }
    if (now >= this.#since + length) return false;
    this.holder = drain;
    this.endsAt = this.#since + length;
    this.#wakeAll(drain);
    return true;
  }

  areOthersIdle(now: number): boolean {
    return [...this.#drains].every(
      (drain) => drain === this.holder || !drain.isBusy || now > drain.aliveUntil,
    );
  }

  /** The first wait for the running jobs to finish does not use up the allowance. */
  noteAlone(now: number): void {
    if (this.#hasRunAlone) return;
    this.#hasRunAlone = true;
    this.endsAt += now - this.#since;
    this.#since = now;
  }

  /** Says that a job is waiting to start. */
  want(drain: Neighbour, now: number): void {
    if (now < this.endsAt || this.isWanted) return;
    this.isWanted = true;
    this.holder?.wakeFrom(drain);
  }

  release(by: Neighbour, now: number): void {
    this.holder = undefined;
    this.isWanted = false;
    this.#releasedAt = now;
    this.#wakeAll(by);
  }

  #wakeAll(by: Neighbour): void {
    for (const drain of this.#drains) drain.wakeFrom(by);
  }
}

const OF_THIS_PROCESS = new Turns();

/** A crash takes down every mill in the process. One on a clock of its own cannot share their times. */
export function turnsFor(clock: Clock): Turns {
  return clock === systemClock ? OF_THIS_PROCESS : new Turns();
}
