import type { NewJob } from "../../src/store/queue.ts";

/** An enqueue's reply, given the holder of the idempotency key of each job that was not stored. */
export function idsOrHolders(
  jobs: readonly NewJob[],
  holders: ReadonlyMap<string, string>,
): string[] {
  // Looking thousands of new strings up is costly, even in an empty map.
  return jobs.map(({ id }) => (holders.size > 0 && holders.get(id)) || id);
}
