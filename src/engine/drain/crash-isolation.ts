// A consumer that crashes loses every lease it held, and nothing says which job was the culprit.
// So the affected jobs, the suspects, are rerun at half concurrency and then alone.

/** The last two of these were lost while running alone. One could be bad luck, such as a deploy. */
export const FATAL_LOST_LEASES = 4;

/** The most leases a consumer may hold, this job's included, while the job runs. */
export function maxLeasesFor(lostLeases: number, concurrency: number): number {
  if (lostLeases === 0) return Infinity;
  return lostLeases === 1 ? Math.ceil(concurrency / 2) : 1;
}

// After waiting in vain for room to run a suspect, do ordinary work for this many times as long.
const RESPITE = 4;

/**
 * Limits how many leases one drain holds. To make room for a suspect, the drain claims nothing
 * while its running jobs finish. If they take too long, it postpones the suspect, and waits twice
 * as long next time.
 */
export class CrashIsolation {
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
    const fits = running < maxLeasesFor(lostLeases, this.#concurrency);
    return fits ? 0 : Math.max(0, this.#respiteUntil - now);
  }

  /** Sets the limit from the jobs held after a claim, and returns it. */
  adapt(mostLostLeases: number, running: number, now: number): number {
    this.#limit = maxLeasesFor(mostLostLeases, this.#concurrency);
    this.#waitsUntil = running >= this.#limit ? now + this.#patience : Infinity;
    return this.#limit;
  }
}

/** A mill's queues share a process, so a suspect that must run alone also waits for other queues' suspects. */
export function mustTakeTurns(lostLeases: number, lostLeasesElsewhere: number): boolean {
  return lostLeases > 0 && lostLeasesElsewhere > 0 && Math.max(lostLeases, lostLeasesElsewhere) > 1;
}
