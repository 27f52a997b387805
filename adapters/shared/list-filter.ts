import type { ListRequest } from "../../src/store/admin.ts";
import { and, type SQL, sql } from "./sql.ts";

/**
 * What a list asks of a job's own row, but for its `queue` and `state`. Times are not turned into a range
 * of ids: an id has its producer's clock, and a replacement moves only `enqueued_at`.
 */
export function listFilter(
  { states, name, search, key, since, until }: ListRequest,
  contains: (search: string) => SQL,
): SQL | undefined {
  return and(
    // The cast keeps a planner from choosing an index by it.
    states && sql`CAST(state AS text) IN ${sql.list(states.map((state) => sql`${state}`))}`,
    name === undefined ? undefined : sql`name = ${name}`,
    key === undefined ? undefined : sql`limit_key = ${key}`,
    since === undefined ? undefined : sql`enqueued_at >= ${since}`,
    until === undefined ? undefined : sql`enqueued_at < ${until}`,
    search === undefined ? undefined : contains(search),
  );
}
