// Tracks the timers and letters that a run is waiting for.
import type { Wait } from "../../store/queue.ts";

/** Something that a run can wait for without a consumer. Times are on the store's clock. */
export interface PendingWait {
  until?: number;
  /** Present if letters can end this wait. */
  mail?: {
    /** When the letters that end it had all come, or `undefined` if they have not. */
    cameAt(): number | undefined;
    /** The least weight of further letters that could end it. */
    missing(): number;
  };
  /** Of two that could end at one moment, the higher goes first. */
  rank?: number;
  onEnd(): void;
}

/** All that one run is waiting for. */
export class Waits {
  /** Every letter that came by this time has been read. */
  mailAsOf: number;
  readonly #pending = new Set<PendingWait>();
  #mailWaits = 0;
  #firstUntil = Infinity;
  #hasChanged = false;

  constructor(mailAsOf: number) {
    this.mailAsOf = mailAsOf;
  }

  get expectsMail(): boolean {
    return this.#mailWaits > 0;
  }

  get firstUntil(): number {
    return this.#firstUntil;
  }

  add(wait: PendingWait): void {
    this.#pending.add(wait);
    if (wait.mail) this.#mailWaits++;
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
    this.#hasChanged = false;
    const endOf = ({ mail, until = Infinity }: PendingWait): number =>
      Math.min(mail?.cameAt() ?? Infinity, until <= horizon ? until : Infinity);
    const over = [...this.#pending]
      .map((wait) => ({ wait, at: endOf(wait) }))
      .filter(({ at }) => at < Infinity)
      .sort((a, b) => a.at - b.at || (b.wait.rank ?? 0) - (a.wait.rank ?? 0));
    for (const { wait } of over) {
      // A wait that ended earlier in this loop may have taken this one's signal.
      if (endOf(wait) === Infinity) continue;
      this.#pending.delete(wait);
      if (wait.mail) this.#mailWaits--;
      wait.onEnd();
    }
    this.#firstUntil = this.#least(({ until }) => until);
    return over.length > 0;
  }

  /** What the store is to wake the job for, given the weight of the letters read. */
  toWait(mailRead: number): Wait {
    const mail = mailRead + this.#least((wait) => wait.mail?.missing());
    const orNever = (value: number): number | null => (value < Infinity ? value : null);
    return { until: orNever(this.#firstUntil), mail: orNever(mail) };
  }

  #least(measure: (wait: PendingWait) => number | undefined): number {
    let least = Infinity;
    for (const wait of this.#pending) least = Math.min(least, measure(wait) ?? Infinity);
    return least;
  }
}
