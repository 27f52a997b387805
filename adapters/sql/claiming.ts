import type { ClaimedJob } from "../../src/store/queue.ts";

/** The most due jobs, and the most expired leases, that one claim readies. */
export const READIED_PER_CLAIM = 1000;

/** A claimed job as both dialects send it, in a JSON array. */
export type JobCells = [
  id: string,
  name: string,
  input: string | null,
  meta: string | null,
  attempts: number,
  lostLeases: number,
  keepFor: number | null,
  enqueuedAt: number,
];

export function toClaimedJob(cells: JobCells): ClaimedJob {
  const [id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt] = cells;
  return { id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt };
}
