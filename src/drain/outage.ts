import type { MillraceError } from "../errors.ts";
import { delayAfterFailures, isBeyondRetrying, isTransient, MAX_TRIES } from "../store/calls.ts";
import { SECOND } from "../support/duration.ts";
import type { Budget } from "./budget.ts";
import type { Holdings } from "./holdings.ts";

interface Stakes {
  holdings: Holdings;
  budget: Budget;
  isStopping: boolean;
  lease: number;
}

/** An unbroken run of failed store calls. */
export class Outage {
  retryAt = 0;
  readonly #since: number;
  #failures = 0;

  constructor(since: number) {
    this.#since = since;
  }

  noteFailure(now: number): void {
    this.retryAt = now + delayAfterFailures(++this.#failures);
  }

  /** Whether the drain should give up, once it has no job running. */
  isHopeless(error: MillraceError, now: number, stakes: Stakes): boolean {
    const { holdings, budget, isStopping, lease } = stakes;
    if (holdings.leases.size === 0) {
      // With no job at stake, the host might as well hear of it and choose when to try again.
      return (
        !isTransient(error) || this.#failures >= MAX_TRIES || isStopping || now >= budget.endsAt
      );
    }
    // An outcome that is given up means a job run twice, so it is offered for at least a lease.
    // That can be hours, which a drain that has been told to stop may not take.
    const patience = Math.max(isStopping ? 0 : lease, 30 * SECOND);
    const offeredFor = now - Math.max(this.#since, holdings.outcomes.latestAt);
    return isBeyondRetrying(error) || offeredFor > patience || now >= budget.hostEndsAt;
  }
}
