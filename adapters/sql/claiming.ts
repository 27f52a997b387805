import type { ClaimedJob } from "../../src/store/queue.ts";

/** The most due jobs, and the most expired leases, that one claim readies. */
export const READIED_PER_CLAIM = 1000;

/** Claimed jobs as both dialects send them: a JSON array for each field, or nulls if there are none. */
export type JobColumns = [
  ids: string[] | null,
  names: string[],
  inputs: (string | null)[],
  metas: (string | null)[],
  attempts: number[],
  lostLeases: number[],
  keepFors: (number | null)[],
  enqueuedAts: number[],
];

export function toClaimedJobs(columns: JobColumns): ClaimedJob[] {
  const [ids, names, inputs, metas, attempts, lostLeases, keepFors, enqueuedAts] = columns;
  return (ids ?? []).map((id, index) => ({
    id,
    name: names[index] as string,
    input: inputs[index] as string | null,
    meta: metas[index] as string | null,
    attempts: attempts[index] as number,
    lostLeases: lostLeases[index] as number,
    keepFor: keepFors[index] as number | null,
    enqueuedAt: enqueuedAts[index] as number,
  }));
}
