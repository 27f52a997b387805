import { digestOf } from "../core/support/digest.ts";
import type { NewJob } from "../store/queue.ts";

/**
 * Makes one idempotency key for a whole bulk call into one for each job. They go by input and not by
 * position, so a repeat whose list has changed stores what is new and nothing else.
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
