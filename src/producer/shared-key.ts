// Derives each job's idempotency key from that of a bulk call.
import { digestOf } from "../core/support/digest.ts";
import type { NewJob } from "../store/queue.ts";

/**
 * Turns a bulk call's one idempotency key into a key for each job. The keys depend on input, not
 * position, so a repeat with a changed list stores only what is new.
 */
export async function keyByInput(
  jobs: readonly Pick<NewJob, "input" | "idempotencyKey">[],
): Promise<void> {
  const timesSeen = new Map<string, number>();
  for (const job of jobs) {
    if (job.idempotencyKey === null) continue;
    const key = `${job.idempotencyKey}#${await digestOf(job.input ?? "")}`;
    const copy = timesSeen.get(key) ?? 0;
    timesSeen.set(key, copy + 1);
    job.idempotencyKey = `${key}#${copy}`;
  }
}
