// A consumer that dies takes every lease it held with it, and nothing says which job was to blame.
// So each lost lease makes a job run in smaller company, until a crash can have only one culprit.

/** Two of these were lost alone: one could still be bad luck, such as a deploy. */
export const FATAL_LOST_LEASES = 4;

/** The most leases a consumer may hold, this job's included, while the job runs. */
export function companyFor(lostLeases: number, concurrency: number): number {
  if (lostLeases === 0) return Infinity;
  return lostLeases === 1 ? Math.ceil(concurrency / 2) : 1;
}

// A wait that came to nothing is followed by this many times as long of ordinary work.
const RESPITE = 4;

/**
 * How many leases one drain may hold. To make room for a suspect it takes no jobs while running ones
 * finish. If they are long, it puts the suspect off, and waits twice as long the next time.
 */
export class Company {
  #limit = Infinity;
  #patience: number;
  #waitsUntil = Infinity;
  #respiteUntil = 0;
  readonly #concurrency: number;

  constructor({ concurrency, lease }: { concurrency: number; lease: number }) {
    this.#concurrency = concurrency;
    this.#patience = lease;
  }

  limitAt(now: number): number {
    if (now >= this.#waitsUntil) {
      this.#respiteUntil = now + RESPITE * this.#patience;
      this.#patience *= 2;
      this.#waitsUntil = Infinity;
      this.#limit = Infinity;
    }
    return this.#limit;
  }

  /** For how long a suspect that has just arrived must be put off; 0 if it need not be. */
  delayFor(lostLeases: number, running: number, now: number): number {
    const fits = running < companyFor(lostLeases, this.#concurrency);
    return fits ? 0 : Math.max(0, this.#respiteUntil - now);
  }

  /** Sets the limit from the jobs held after a claim, and returns it. */
  adapt(mostLostLeases: number, running: number, now: number): number {
    this.#limit = companyFor(mostLostLeases, this.#concurrency);
    this.#waitsUntil = running >= this.#limit ? now + this.#patience : Infinity;
    return this.#limit;
  }
}

/** Queues drained by one mill share a process, so a lone suspect keeps clear of theirs too. */
export function mustTakeTurns(lostLeases: number, lostLeasesNextDoor: number): boolean {
  return lostLeases > 0 && lostLeasesNextDoor > 0 && Math.max(lostLeases, lostLeasesNextDoor) > 1;
}
