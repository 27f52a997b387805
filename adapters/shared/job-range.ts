// What a list or an export asks of the jobs table.
//
// No index holds a queue's jobs in id order, since every job would pay for it. Where the jobs asked for
// are common, walking the table by id finds a page at once. Where they are rare, it is cheaper to sort
// them all, from the indexes that claims and sweeps use. So both dialects walk at most as many rows as
// they would have to sort, and sort only if that did not fill the page.

import type { JobState } from "../../src/core/job/state.ts";
import type { SQL } from "./sql.ts";

export interface JobRange {
  queue?: string;
  state?: JobState;
  /** Narrows where to look. `filter` must exclude the other states. */
  states?: readonly JobState[];
  /** Any other condition on a job's row. */
  filter?: SQL;
  order: "ASC" | "DESC";
  /** Only ids that come after this one in that order. */
  past?: string;
  /** How many ids to select. */
  count: number;
}
