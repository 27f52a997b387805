// How long a queue keeps its finished jobs.
import type { QueueOptions } from "../core/job/queue-options.ts";
import { show } from "../core/support/check.ts";
import { DAY, parseDuration, parseOptionalDuration } from "../core/support/duration.ts";

export interface Retention {
  keepFor: number;
  keepDeadFor: number | undefined;
}

export function resolveRetention(queue: string, options: QueueOptions | undefined): Retention {
  const where = `queues[${show(queue)}]`;
  return {
    keepFor: parseDuration(options?.keepFor ?? DAY, `${where}.keepFor`),
    keepDeadFor: parseOptionalDuration(options?.keepDeadFor, `${where}.keepDeadFor`),
  };
}

/** How long to keep a job that did not succeed, given how long it would have been kept if it had. */
export function keepUnsuccessfulFor(chosen: number | undefined, keepFor: number): number {
  return chosen ?? Math.max(14 * DAY, keepFor);
}
