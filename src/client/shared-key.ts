import type { NewJob } from "../store/queue.ts";

/**
 * Makes one idempotency key for a whole bulk call into one for each job. They go by input and not by
 * position, so a repeat whose list has changed stores what is new and nothing else.
 */
export async function keyByInput(jobs: readonly NewJob[]): Promise<void> {
  const timesSeen = new Map<string, number>();
  for (const job of jobs) {
    if (job.idempotencyKey === null) continue;
    const hash = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(job.input ?? ""));
    const key = `${job.idempotencyKey}#${btoa(String.fromCharCode(...new Uint8Array(hash, 0, 15)))}`;
    const copy = timesSeen.get(key) ?? 0;
    timesSeen.set(key, copy + 1);
    job.idempotencyKey = `${key}#${copy}`;
  }
}
