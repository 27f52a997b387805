import { PAGE_BYTES } from "../../admin/read.ts";
import type { MillraceError } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { toJob } from "../../core/job/view.ts";
import { MINUTE } from "../../core/support/duration.ts";
import type { Runtime } from "../consumers.ts";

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
