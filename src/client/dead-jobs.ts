import { shardOfId } from "../job/id.ts";
import { checkInteger, checkOptions, invalidOption } from "../support/check.ts";
import { groupBy } from "../support/slices.ts";
import { reviveJobs } from "./changes.ts";
import { getJob, type JobPage, type ListOptions, listJobs, listStored } from "./read.ts";
import type { Runtime } from "./runtime.ts";

export type DeadFilter = Omit<ListOptions, "state">;

export interface BulkReport {
  /** How many jobs were redriven or purged. */
  count: number;
  /** Pass it back to go on. `null` once no more jobs match. */
  cursor: string | null;
}

/** In bulk, `limit` is the most jobs to take, newest first: 1,000 by default and 10,000 at most. */
export interface DeadJobs {
  list(filter?: DeadFilter): Promise<JobPage>;
  /** Queues dead jobs again, with fresh attempts. They keep their ids and errors. */
  redrive(idOrFilter: string | DeadFilter): Promise<BulkReport>;
  /** Deletes dead jobs for good. `{}` matches all of them. */
  purge(idOrFilter: string | DeadFilter): Promise<BulkReport>;
}

type Action = (shard: string, ids: string[]) => Promise<number>;

const FILTERS = ["queue", "name", "search", "limit", "cursor"];
const PAGE = 1000;

export function createDeadJobs(runtime: Runtime): DeadJobs {
  const purge: Action = (queue, ids) => runtime.call((store) => store.purge({ queue, ids }));
  const redrive: Action = (shard, ids) => reviveJobs(runtime, shard, ids);
  return {
    async list(filter = {}) {
      checkOptions(filter, FILTERS, "dead.list()");
      return listJobs(runtime, { ...filter, state: "dead" });
    },
    redrive: (which) => applyTo(runtime, which, redrive, "dead.redrive()"),
    purge: (which) => applyTo(runtime, which, purge, "dead.purge()"),
  };
}

async function applyTo(
  runtime: Runtime,
  which: string | DeadFilter,
  action: Action,
  where: string,
): Promise<BulkReport> {
  if (typeof which === "string") {
    const isDead = (await getJob(runtime, which))?.state === "dead";
    return { count: isDead ? await action(shardOfId(which), [which]) : 0, cursor: null };
  }
  checkOptions(which, FILTERS, where);
  // A variable that turned out empty must not widen the call to every job.
  for (const name of ["queue", "name", "search"] as const) {
    if (name in which && !which[name]) throw invalidOption(name, "text, or left out", which[name]);
  }
  let left = checkInteger(which.limit ?? PAGE, "limit", 1, 10 * PAGE);
  let cursor = which.cursor ?? null;
  let count = 0;
  do {
    const limit = Math.min(left, PAGE);
    const page = await listStored(runtime, { ...which, state: "dead", limit, cursor });
    const ids = page.jobs.map(({ id }) => id);
    for (const [shard, own] of groupBy(ids, shardOfId)) count += await action(shard, own);
    left -= ids.length;
    cursor = page.cursor;
  } while (cursor !== null && left > 0);
  return { count, cursor };
}
