// Merges the jobs of one enqueue that share an idempotency key or a unique key.

import type { NewJob } from "../../src/store/queue.ts";

/** The jobs of one enqueue, with no two that share an idempotency key or a unique key. */
export interface DedupedJobs {
  jobs: readonly NewJob[];
  /** One id per requested job. `holders` maps each unstored job's id to the job that holds its key. */
  replyIds(holders: ReadonlyMap<string, string>): string[];
}

/** The result is the same as enqueueing the jobs one by one. */
export function dedupeJobs(given: readonly NewJob[]): DedupedJobs {
  const jobs: NewJob[] = [];
  const placeOfKey = new Map<string, number>();
  const firstOf = new Map<string, string>();
  for (const job of given) {
    const key = keyOf(job);
    const place = key === undefined ? undefined : placeOfKey.get(key);
    if (place === undefined) {
      if (key !== undefined) placeOfKey.set(key, jobs.length);
      jobs.push(job);
      continue;
    }
    const first = jobs[place] as NewJob;
    firstOf.set(job.id, first.id);
    if (job.unique?.replaces) jobs[place] = { ...job, id: first.id, key: first.key };
  }
  return {
    jobs,
    replyIds: (holders) =>
      given.map(({ id }) => {
        // Skip empty maps: looking up thousands of new strings is costly even there.
        const first = (firstOf.size > 0 && firstOf.get(id)) || id;
        return (holders.size > 0 && holders.get(first)) || first;
      }),
  };
}

function keyOf({ name, unique, idempotencyKey }: NewJob): string | undefined {
  if (unique) return JSON.stringify([name, null, unique.key]);
  return idempotencyKey === null ? undefined : JSON.stringify([name, idempotencyKey]);
}

/** Whether the job has a key, a unique key, an expiry or a parent. */
export function hasExtras({ key, unique, expiresAt, expiresIn, parent }: NewJob): boolean {
  return (key ?? unique ?? expiresAt ?? expiresIn ?? parent) !== undefined;
}
