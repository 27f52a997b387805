// Leases that are expected to run out, as an SQS message's visibility timeout is.
import type { StoredJob } from "./admin.ts";

/**
 * Starts the token of a visibility lease. The next 13 characters are the digits of when it was given.
 *
 * When one runs out, the job gains an attempt and no lost lease, and metrics never count it as overdue.
 * A job with no progress gets `{"firstReceivedAt":…}`, with that time.
 */
export const VISIBILITY_PREFIX = "v-";
export const VISIBILITY_TIME_DIGITS = 13;

export interface HeldRef {
  id: string;
  lease: string;
}

export interface SetLeaseEndsRequest {
  queue: string;
  /** No two have the same id and lease. */
  leases: readonly (HeldRef & { leaseFor: number })[];
}

export interface RegainRequest {
  queue: string;
  leases: readonly HeldRef[];
  /** The leases last at least this long from now. */
  leaseFor: number;
}

export type RegainedJob = Omit<StoredJob, "input" | "result" | "errors"> & HeldRef;

/** A store has both of these, and knows `VISIBILITY_PREFIX`, or has neither. */
export interface StoreVisibility {
  /**
   * Ends each lease `leaseFor` from now, be that sooner or later, and returns those. One that
   * has run out is passed over, unless `leaseFor` is 0 and its job is still running.
   */
  setLeaseEnds?(request: SetLeaseEndsRequest): Promise<HeldRef[]>;
  /**
   * Returns the jobs that the leases hold. First, a job that is ready because its visibility lease ran
   * out, and has not been claimed since, runs under it again, and loses the attempt that it gained.
   */
  regain?(request: RegainRequest): Promise<RegainedJob[]>;
}
