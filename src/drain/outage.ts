import type { MillraceError } from "../errors.ts";
import { delayAfterFailures, isBeyondRetrying, isTransient, MAX_TRIES } from "../store/calls.ts";
import { SECOND } from "../support/duration.ts";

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

  /** With no job at stake, the host might as well hear of it and choose when to try again. */
  outlastsEmptyDrain(error: MillraceError): boolean {
    return !isTransient(error) || this.#failures >= MAX_TRIES;
  }

  /** An outcome that is given up means a job run twice, so it is offered for at least a lease. */
  outlastsOutcomes(error: MillraceError, now: number, latestAt: number, lease: number): boolean {
    const offeredFor = now - Math.max(this.#since, latestAt);
    return isBeyondRetrying(error) || offeredFor > Math.max(lease, 30 * SECOND);
  }
}
