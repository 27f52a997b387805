// Which of a job's lost leases are held against it. A crash leaves no time to write anything, so the
// store is told beforehand. A store may leave all of this out, and every loss then counts.

/**
 * The loss of a lease whose token starts with this is uncounted, unless it is the job's first in a row
 * or the lease was extended with `countsIfLost: true`.
 */
export const UNCOUNTED_LEASE_PREFIX = "u-";

/** Given by a claim for a job that has lost leases. All start afresh with the first loss in a row. */
export interface Losses {
  /** How many of its lost leases are not held against it. */
  uncounted: number;
  /** How many of them had last been extended with `countsIfLost: false`. */
  shared: number;
  /** The longest `neededLease` that it has been forgiven with, or 0. */
  neededLease: number;
}

export interface ForgiveRequest {
  queue: string;
  ids: readonly string[];
  /** How long a lease would have outlasted the stall that lost theirs, or 0. */
  neededLease: number;
}

export interface StoreLosses {
  /** Makes all the leases that these jobs have lost so far uncounted, and none shared. Returns the ids of the dead ones. */
  forgive?(request: ForgiveRequest): Promise<string[]>;
}
