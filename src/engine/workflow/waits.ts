// Tracks the timers and letters that a run is waiting for.

import { REMINDER } from "../../producer/journal/letters.ts";
import type { Wait } from "../../store/queue.ts";

/** Something that a run can wait for without a consumer. Times are on the store's clock. */
export interface PendingWait {
  until?: number;
  /** Present if letters can end this wait. */
  mail?: {
    /** When the letters that end it had all come, or `undefined` if they have not. */
    cameAt(): number | undefined;
    /** Sorts signals that came in one millisecond. */
    order?(): string | undefined;
    /** The least weight of further letters that could end it. */
    missing(): number;
  };
  /** Of two that could end at one moment, the higher goes first. */
  rank?: number;
  /** While so, it ends when it is over, but a suspended run is not woken for it. */
  isQuiet?(): boolean;
  /** While so, it neither ends nor wakes the run. */
  isPaused?(): boolean;
  /** Asked once it is over. If not, it holds up later waits and steps, and must see that the run is woken. */
  mayEnd?(): boolean;
  onEnd(): void;
}

/** All that one run is waiting for. */
export class Waits {
  /** Every letter that came by this time has been read. */
  mailAsOf: number;
  /** A wait is over, but may not end yet. */
  isHeldUp = false;
  readonly #pending = new Set<PendingWait>();
  #mailWaits = 0;
  #pausableWaits = 0;
  #firstUntil = Infinity;
  #hasChanged = false;

  constructor(mailAsOf: number) {
    this.mailAsOf = mailAsOf;
  }

  get expectsMail(): boolean {
    return this.#mailWaits > 0;
  }

  get expectsSignal(): boolean {
    return this.#pausableWaits > 0;
  }

  get firstUntil(): number {
    return this.#firstUntil;
  }

  add(wait: PendingWait): void {
    this.#pending.add(wait);
    if (wait.mail) this.#mailWaits++;
    if (wait.isPaused) this.#pausableWaits++;
    this.#firstUntil = Math.min(this.#firstUntil, wait.until ?? Infinity);
    this.#hasChanged = true;
  }

  noteMail(asOf: number): void {
    this.mailAsOf = asOf;
    this.#hasChanged = true;
  }

  /** Ends the waits that are over, in the order that they became so. Returns whether any was. */
  endWhatIsOver(now: number): boolean {
    // A timer must not win against a letter that came first and has not been read.
    const horizon = this.expectsMail ? Math.min(now, this.mailAsOf) : now;
    if (!this.#hasChanged && horizon < this.#firstUntil) return false;
    const active = [...this.#pending].filter((wait) => !wait.isPaused?.());
    // Nothing says when a pause ends, so keep looking.
    this.#hasChanged = active.length < this.#pending.size;
    this.isHeldUp = false;
    const endOf = ({ mail, until = Infinity }: PendingWait): number =>
      Math.min(mail?.cameAt() ?? Infinity, until <= horizon ? until : Infinity);
    const over = active
      .map((wait) => ({ wait, at: endOf(wait) }))
      .filter(({ at }) => at < Infinity)
      .sort((a, b) => a.at - b.at || breakTie(a.wait, b.wait));
    let hasEndedAny = false;
    for (const { wait } of over) {
      // A wait that ended earlier in this loop may have taken this one's signal.
      if (endOf(wait) === Infinity) continue;
      if (wait.mayEnd?.() === false) {
        this.isHeldUp = this.#hasChanged = true;
        break;
      }
      this.#pending.delete(wait);
      if (wait.mail) this.#mailWaits--;
      if (wait.isPaused) this.#pausableWaits--;
      wait.onEnd();
      hasEndedAny = true;
    }
    this.#firstUntil = least(active, (wait) => (this.#pending.has(wait) ? wait.until : undefined));
    return hasEndedAny;
  }

  /** What the store is to wake the job for, given the weight of the letters read. */
  toWait(mailRead: number): Wait {
    const waking = [...this.#pending].filter((wait) => !wait.isPaused?.() && !wait.isQuiet?.());
    const until = least(waking, (wait) => wait.until);
    const missing = least(waking, (wait) => wait.mail?.missing());
    return { until: until < Infinity ? until : null, mail: mailRead + Math.min(missing, REMINDER) };
  }
}

function breakTie(a: PendingWait, b: PendingWait): number {
  const [first, second] = [a.mail?.order?.(), b.mail?.order?.()];
  if (first && second && first !== second) return first < second ? -1 : 1;
  return (b.rank ?? 0) - (a.rank ?? 0);
}

function least(
  waits: readonly PendingWait[],
  measure: (wait: PendingWait) => number | undefined,
): number {
  return waits.reduce((low, wait) => Math.min(low, measure(wait) ?? Infinity), Infinity);
}
