export interface BudgetLimits {
  time: number;
  host: number;
  /** When jobs are aborted: short of `host`, to leave time to store their failure. */
  abortAfter: number;
  jobs: number;
  steps: number;
  calls: number;
}

// The last three calls are kept back: one to hand jobs back, one to stretch the leases of those
// still running, and one to settle them.
const RESERVED_CALLS = 3;
export const FEWEST_STORE_CALLS = RESERVED_CALLS + 1;

/** What is left of a drain's time, jobs, steps and store calls. */
export class Budget {
  readonly limits: BudgetLimits;
  readonly endsAt: number;
  readonly abortsAt: number;
  readonly hostEndsAt: number;
  jobsLeft: number;
  stepsLeft: number;
  callsLeft: number;
  #hasMadeProgress = false;

  constructor(limits: BudgetLimits, now: number) {
    this.limits = limits;
    this.endsAt = now + limits.time;
    this.abortsAt = now + limits.abortAfter;
    this.hostEndsAt = now + limits.host;
    this.jobsLeft = limits.jobs;
    this.stepsLeft = limits.steps;
    this.callsLeft = limits.calls;
  }

  noteProgress(): void {
    this.#hasMadeProgress = true;
  }

  /** Always `false` until one job has started, or a budget shorter than a claim would never run any. */
  isOutOfTime(now: number): boolean {
    return this.#hasMadeProgress && now >= this.endsAt;
  }

  allowsClaim(now: number): boolean {
    return this.jobsLeft > 0 && this.stepsLeft > 0 && this.hasSpareCalls && !this.isOutOfTime(now);
  }

  isSpent(now: number): boolean {
    return now >= this.endsAt || !this.allowsClaim(now);
  }

  get hasSpareCalls(): boolean {
    return this.callsLeft > RESERVED_CALLS;
  }

  /** Only the calls to stretch the leases and to settle remain. */
  get isOnLastCalls(): boolean {
    return this.callsLeft < RESERVED_CALLS;
  }
}
