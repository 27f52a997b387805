import type { MillraceError } from "../errors.ts";
import { toJob } from "../job/view.ts";
import { queueOfShard } from "../store/shards.ts";
import { MINUTE } from "../support/duration.ts";
import { PAGE_BYTES } from "./read.ts";
import type { Runtime } from "./runtime.ts";

export interface Archived {
  /** The ids of the jobs that the hook took. Absent if there is no hook, and any job may be deleted. */
  deletable?: string[];
  hasFailed?: boolean;
}

/** Gives the `onArchive` hook jobs that a sweep is about to delete. */
export async function archive(runtime: Runtime, shard: string, limit: number): Promise<Archived> {
  const { hooks } = runtime.config;
  if (!hooks.onArchive) return {};
  const request = { queue: shard, limit, maxBytes: PAGE_BYTES };
  const { jobs } = await runtime.call((store) => store.outlived(request));
  if (jobs.length === 0) return { deletable: [] };
  const queue = queueOfShard(shard);
  const event = { queue, jobs: jobs.map(toJob).reverse(), env: runtime.env };
  try {
    await runtime.callHook("onArchive", () => hooks.onArchive?.(event), MINUTE);
    return { deletable: jobs.map(({ id }) => id) };
  } catch (error) {
    runtime.reportError(error as MillraceError, queue);
    return { deletable: [], hasFailed: true };
  }
}
