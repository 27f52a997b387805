/** The most jobs in one claim. */
export const MAX_CLAIM = 2500;
// The line is topped up when half is left, so this allows for whole claims.
const MAX_PREFETCH = 2 * MAX_CLAIM;

// Take no more ahead of time than this consumer will get through in about this many milliseconds.
const HORIZON = 400;
const GROWTH = 8;

/** Decides how many jobs to take beyond the free slots: many while jobs are quick, else none. */
export class ClaimSize {
  prefetch: number;
  readonly #concurrency: number;
  #since: number;
  #finished = 0;
  #runTime = 0;

  constructor(concurrency: number, now: number, prefetch = 0) {
    this.prefetch = prefetch;
    this.#concurrency = concurrency;
    this.#since = now;
  }

  noteFinished(runTime: number): void {
    this.#finished++;
    this.#runTime += runTime;
  }

  /** Called as each claim returns. */
  adapt(now: number): void {
    if (this.#finished === 0) return;
    // On Workers the clock stands still while code runs, so busy jobs only show between claims.
    const perJob = Math.max(this.#runTime / this.#concurrency, now - this.#since) / this.#finished;
    const affordable = Math.floor(HORIZON / perJob);
    const ceiling = Math.min(MAX_PREFETCH, Math.max(this.prefetch, this.#finished * GROWTH));
    const areSlow = this.#runTime / this.#finished > HORIZON / 2;
    this.prefetch = areSlow ? 0 : Math.min(affordable, ceiling);
    this.#restart(now);
  }

  /** Prefetched jobs were kept waiting, so what was learnt no longer holds. */
  reset(now: number): void {
    this.prefetch = 0;
    this.#restart(now);
  }

  #restart(now: number): void {
    this.#since = now;
    this.#finished = 0;
    this.#runTime = 0;
  }
}
