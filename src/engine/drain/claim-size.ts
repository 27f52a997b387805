/** The most jobs in one claim. */
const MAX_CLAIM = 2500;
// The buffer is topped up when half is left, so twice a claim lets each claim be a full one.
const MAX_PREFETCH = 2 * MAX_CLAIM;

// After a second crash these jobs start a few at a time, so their number is kept down.
const MAX_PREFETCH_AFTER_CRASH = 500;

// Prefetch no more than this consumer will get through in about this many milliseconds.
const HORIZON = 400;
const GROWTH = 32;

// In characters of input held. Past the first limit, jobs are claimed only for free slots. Past the
// second, none is.
const MAX_INPUT_TO_PREFETCH = 8_000_000;
export const MAX_INPUT_HELD = 16_000_000;

export interface Occupancy {
  freeSlots: number;
  /** Places left in batches that are waiting to fill. */
  vacancies: number;
  buffered: number;
  /** The most that claims under way may bring. */
  incoming: number;
  inputHeld: number;
}

/** Decides how many jobs to claim: for the free slots, and many more while jobs are quick. */
export class ClaimSize {
  prefetch: number;
  /** How many jobs a slot is likely to take next. More than 1 where they run in batches. */
  jobsPerSlot: number;
  /** `false` under a rate limit: a buffered job starts late, and so too close to the next ones. */
  mayPrefetch = true;
  /** The last claim brought jobs that had lost a lease. */
  isAfterCrash = false;
  readonly #concurrency: number;
  #since: number;
  #finished = 0;
  #runTime = 0;

  constructor(start: { concurrency: number; jobsPerSlot: number; prefetch?: number }, now: number) {
    this.prefetch = start.prefetch ?? 0;
    this.jobsPerSlot = start.jobsPerSlot;
    this.#concurrency = start.concurrency;
    this.#since = now;
  }

  /** Topping up at half keeps claims large and slots busy. */
  next({ freeSlots, vacancies, buffered, incoming, inputHeld }: Occupancy): number {
    const prefetch = inputHeld > MAX_INPUT_TO_PREFETCH ? 0 : this.prefetch;
    if (buffered > prefetch / 2 || inputHeld > MAX_INPUT_HELD) return 0;
    const inHand = buffered + incoming;
    const wanted = Math.min(
      freeSlots * this.jobsPerSlot + prefetch,
      MAX_CLAIM + inHand - vacancies,
    );
    // Round down to whole batches, or every claim would end in a short one.
    const capacity = vacancies + Math.max(0, wanted - (wanted % this.jobsPerSlot));
    return Math.min(capacity - inHand, MAX_CLAIM);
  }

  noteFinished(runTime: number): void {
    this.#finished++;
    this.#runTime += runTime;
  }

  /** Called as each claim returns. */
  adapt(now: number): void {
    if (!this.mayPrefetch) this.reset(now);
    if (this.#finished === 0) return;
    // On Workers the clock stands still while code runs, so CPU-bound jobs show only in the time
    // between claims.
    const perJob = Math.max(this.#runTime / this.#concurrency, now - this.#since) / this.#finished;
    const affordable = Math.floor(HORIZON / perJob);
    const most = this.isAfterCrash ? MAX_PREFETCH_AFTER_CRASH : MAX_PREFETCH;
    const ceiling = Math.min(most, Math.max(this.prefetch, this.#finished * GROWTH));
    const areSlow = this.#runTime / this.#finished > HORIZON / 2;
    this.prefetch = areSlow ? 0 : Math.min(affordable, ceiling);
    this.#restart(now);
  }

  /** Stops prefetching, for when buffered jobs have had to wait and the estimate has proved wrong. */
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
