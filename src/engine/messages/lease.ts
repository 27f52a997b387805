// The tokens of visibility leases, and what a job's record says of its receives.
import { newToken } from "../../core/job/id.ts";
import { isRecord } from "../../core/support/check.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { ClaimedJob } from "../../store/queue.ts";
import { VISIBILITY_PREFIX, VISIBILITY_TIME_DIGITS } from "../../store/visibility.ts";

export function newVisibilityLease(now: number): string {
  const time = String(Math.floor(now)).padStart(VISIBILITY_TIME_DIGITS, "0");
  return VISIBILITY_PREFIX + time + newToken();
}

export function receivedAt(lease: string): number {
  return Number(lease.slice(VISIBILITY_PREFIX.length).slice(0, VISIBILITY_TIME_DIGITS));
}

/** An earlier release, or a worker of another kind, may have counted some as lost leases. */
export function earlierReceives({ attempts, lostLeases }: ClaimedJob): number {
  return attempts + lostLeases;
}

/** From the progress that the store gives a job when its first visibility lease runs out. */
export function firstReceivedAt(progress: string | null): number | undefined {
  const value = decodeValue(progress);
  return isRecord(value) && typeof value.firstReceivedAt === "number"
    ? value.firstReceivedAt
    : undefined;
}
