// A consumer that crashes loses every lease it held, and nothing says which job was the culprit. So a
// job's second loss counts only if it had started, and later ones only if it was running alone.
import { SECOND } from "../../core/support/duration.ts";
import type { ClaimedJob } from "../../store/queue.ts";

type LossRecord = Pick<ClaimedJob, "lostLeases" | "losses">;

/** The last two of these were lost while running alone. One could be bad luck, such as a deploy. */
export const FATAL_LOSSES = 4;
/** Ends a crash loop that no turn was long enough to pin on one job. */
export const MOST_SHARED_LOSSES = 15;

export function countedLosses({ lostLeases, losses }: LossRecord): number {
  return Math.max(0, lostLeases - (losses?.uncounted ?? 0));
}

export function isSuspect(job: LossRecord): boolean {
  return countedLosses(job) >= 2;
}

/** It waits for other suspects to finish, or a long job and a culprit would go down together for ever. */
export function isKeptApart(job: LossRecord): boolean {
  return isSuspect(job) && (job.losses?.shared ?? 0) >= 2;
}

/**
 * For how long a suspect may keep other jobs waiting. It grows with each crash that it shared. A
 * store that counts every loss never shows those, so there it is one lease.
 */
export function turnLength({ losses }: LossRecord, lease: number): number {
  return losses ? SECOND * 4 ** Math.min(losses.shared, 3) : lease;
}
