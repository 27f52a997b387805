// Times are milliseconds since 1970 on the store's clock. Values are JSON text, which a store keeps
// exactly and never interprets; `null` means there is no value.

/** How many errors a store keeps for one job. Older ones are dropped first. */
export const MAX_ERRORS = 100;

export interface NewJob {
  id: string;
  name: string;
  input: string | null;
  meta: string | null;
  priority: number;
  /** When the job is due. If `null`, it is due `delay` from now. */
  runAt: number | null;
  delay: number;
  /** While a job with this queue, name and key is kept, no other is stored. */
  idempotencyKey: string | null;
  keepFor: number | null;
}

export interface EnqueueRequest {
  queue: string;
  jobs: readonly NewJob[];
}

/** A job, and the token of the claim that took it. */
export interface Leased {
  id: string;
  lease: string;
  /** Replaces the job's progress, if present. */
  progress?: string;
}

/** Finishes a job. */
export interface Ack extends Leased {
  state: "succeeded" | "dead";
  /** The job's new count of finished attempts. */
  attempts: number;
  result: string | null;
  /** Appended to the job's errors. */
  error: string | null;
  /** How long until a sweep deletes the job. With 0 it is deleted at once. */
  keepFor: number;
}

/** Returns a job to its queue. */
export interface Retry extends Leased {
  /** The job is due this long from now. With `null` it is ready, and keeps its place in line. */
  delay: number | null;
  /** The job's new count of finished attempts. */
  attempts: number;
  /** The job's new count of lost leases. */
  lostLeases: number;
  /** Appended to the job's errors. */
  error: string | null;
}

/** A write that changed nothing, because the lease no longer holds the job. */
export interface Refusal {
  id: string;
  lease: string;
  reason: "cancelled" | "lost";
}

export interface AckRequest {
  queue: string;
  acks: readonly Ack[];
}

export interface RetryRequest {
  queue: string;
  retries: readonly Retry[];
}

export interface ExtendRequest {
  queue: string;
  extensions: readonly Leased[];
  /** Leases last at least this long from now. None is ever shortened. */
  leaseFor: number;
}

export interface ClaimRequest extends AckRequest, RetryRequest, ExtendRequest {
  /** A new token. Sent again, it returns the jobs it still holds, renewed, and takes no more. */
  lease: string;
  limit: number;
  /** Caps the inputs returned, in all. The first job is returned whatever its size. */
  maxBytes: number;
  /**
   * Sent only to a store that `overlapsClaims`: the token of this consumer's last claim, which may still
   * be under way. This one takes jobs only after that one has, and none if that one holds none.
   */
  after?: string;
}

export interface ClaimedJob {
  id: string;
  name: string;
  input: string | null;
  meta: string | null;
  /** Finished attempts. */
  attempts: number;
  lostLeases: number;
  keepFor: number | null;
  enqueuedAt: number;
}

export interface NextDue {
  /** The earliest of: a ready job (never after `now`), a scheduled job, the end of a lease. */
  nextDueAt: number | null;
  now: number;
}

export interface ClaimReply extends NextDue {
  /** By priority, then due time, then id. */
  jobs: ClaimedJob[];
  refused: Refusal[];
}

export interface SweepRequest {
  queue: string;
  /** The most jobs to touch of each kind: expired leases, due jobs, and each finished state. */
  limit: number;
}

export interface SweepReply extends NextDue {
  recovered: number;
  deleted: number;
  /** Whether another slice would find something to do. */
  more: boolean;
}

/**
 * What moves jobs. Each call is atomic, and safe to repeat after a lost reply. A lease holds its job
 * until the job is settled, cancelled or recovered: running out of time only allows the recovery.
 */
export interface StoreQueue {
  /** Returns, for each job in order, its own id or that of the job holding its idempotency key. */
  enqueue(request: EnqueueRequest): Promise<string[]>;
  /** Applies the acks, retries and extensions, readies what is due or expired, then takes jobs. */
  claim(request: ClaimRequest): Promise<ClaimReply>;
  ack(request: AckRequest): Promise<Refusal[]>;
  retry(request: RetryRequest): Promise<Refusal[]>;
  extend(request: ExtendRequest): Promise<Refusal[]>;
  /** Readies what is due or expired, and deletes finished jobs whose time is up. */
  sweep(request: SweepRequest): Promise<SweepReply>;
}
