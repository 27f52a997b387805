import type { JobState } from "../job/state.ts";

export interface StoredJob {
  id: string;
  queue: string;
  name: string;
  state: JobState;
  priority: number;
  attempts: number;
  lostLeases: number;
  input: string | null;
  result: string | null;
  progress: string | null;
  meta: string | null;
  /** A JSON array of the errors appended so far. */
  errors: string | null;
  idempotencyKey: string | null;
  enqueuedAt: number;
  runAt: number;
  startedAt: number | null;
  finishedAt: number | null;
}

export interface JobRef {
  queue: string;
  id: string;
}

export interface ChangeRequest extends JobRef {
  /** New for each change, so that a repeat gets the first call's answer and changes nothing. */
  token: string;
}

export interface CancelRequest extends ChangeRequest {
  keepFor: number;
}

export const REVIVABLE_STATES = ["dead", "cancelled"] as const;

export interface ListRequest {
  queue?: string;
  state?: JobState;
  name?: string;
  /** Literal text to find in the id, name, input or errors, ignoring ASCII case. */
  search?: string;
  /** Only ids below this one. */
  before?: string;
  limit: number;
  /** Caps the values returned, in all. The first job is returned whatever its size. */
  maxBytes: number;
}

export interface ListReply {
  /** Highest id first. */
  jobs: StoredJob[];
  more: boolean;
}

export function highestIdFirst(a: StoredJob, b: StoredJob): number {
  return a.id < b.id ? 1 : -1;
}

export interface StatsRequest {
  queue?: string;
}

export interface StoredStats {
  queue: string;
  counts: Record<JobState, number>;
  nextDueAt: number | null;
}

/** Reading and administration. */
export interface StoreAdmin {
  get(request: JobRef): Promise<StoredJob | null>;
  list(request: ListRequest): Promise<ListReply>;
  /** Every queue that has ever held a job, sorted by name. */
  queues(): Promise<string[]>;
  /** Sorted by name. Leaves out a queue that has never held a job. */
  stats(request: StatsRequest): Promise<StoredStats[]>;
  /** Cancels a job that has not finished, ending any lease. Returns whether it did. */
  cancel(request: CancelRequest): Promise<boolean>;
  /** Makes a dead or cancelled job ready, with fresh attempts. Returns whether it did. */
  revive(request: ChangeRequest): Promise<boolean>;
}
