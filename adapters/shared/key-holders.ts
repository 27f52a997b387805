import type { NewJob } from "../../src/store/queue.ts";

/** The jobs of one enqueue, with no two that share an idempotency key or a unique key. */
export interface DedupedJobs {
  jobs: readonly NewJob[];
  /** The enqueue's reply, given the holder of the key of each of `jobs` that was not stored. */
  replyIds(holders: ReadonlyMap<string, string>): string[];
}

/** Comes to the same as enqueueing them one by one. */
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
        // Looking thousands of new strings up is costly, even in an empty map.
        const first = (firstOf.size > 0 && firstOf.get(id)) || id;
        return (holders.size > 0 && holders.get(first)) || first;
      }),
  };
}

function keyOf({ name, unique, idempotencyKey }: NewJob): string | undefined {
  if (unique) return JSON.stringify([name, null, unique.key]);
  return idempotencyKey === null ? undefined : JSON.stringify([name, idempotencyKey]);
}

/** Whether it uses anything beyond a priority, a due time and an idempotency key. */
export function hasExtras({ key, unique, expiresAt, expiresIn, parent }: NewJob): boolean {
  return (key ?? unique ?? expiresAt ?? expiresIn ?? parent) !== undefined;
}
