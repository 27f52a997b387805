import type { MillraceError } from "../../core/errors.ts";
import { SECOND } from "../../core/support/duration.ts";
import { delayAfterFailures, isBeyondRetrying, isTransient, MAX_TRIES } from "../../store/retry.ts";
import type { Budget } from "./budget.ts";
import type { Holdings } from "./held-jobs.ts";

interface Stakes {
  holdings: Holdings;
  budget: Budget;
  isStopping: boolean;
  lease: number;
}

/**
 * A write that is given up means work done twice, so it is offered for at least a lease. That can be
 * hours, which a drain that has been told to stop may not take.
 */
export function patienceFor({ isStopping, lease }: Pick<Stakes, "isStopping" | "lease">): number {
  return Math.max(isStopping ? 0 : lease, 30 * SECOND);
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
    const { holdings, budget, isStopping } = stakes;
    if (holdings.leases.size === 0) {
      // With no job at stake, the host might as well hear of it and choose when to try again.
      return (
        !isTransient(error) || this.#failures >= MAX_TRIES || isStopping || now >= budget.endsAt
      );
    }
    const offeredFor = now - Math.max(this.#since, holdings.outcomes.latestAt);
    return isBeyondRetrying(error) || offeredFor > patienceFor(stakes) || now >= budget.hostEndsAt;
  }
}
