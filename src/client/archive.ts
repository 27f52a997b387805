import type { MillraceError } from "../errors.ts";
import { toJob } from "../job/view.ts";
import { queueOfShard } from "../store/shards.ts";
import { MINUTE } from "../support/duration.ts";
import { PAGE_BYTES } from "./read.ts";
import type { Runtime } from "./runtime.ts";

/**
 * Gives the `onArchive` hook jobs that a sweep is about to delete. Returns the ids of those that it
 * took, or `undefined` if there is no hook and any job may be deleted.
 */
export async function archive(
  runtime: Runtime,
  shard: string,
  limit: number,
): Promise<string[] | undefined> {
  const { hooks } = runtime.config;
  if (!hooks.onArchive) return undefined;
  const request = { queue: shard, limit, maxBytes: PAGE_BYTES };
  const { jobs } = await runtime.call((store) => store.outlived(request));
  if (jobs.length === 0) return [];
  const queue = queueOfShard(shard);
  const event = { queue, jobs: jobs.map(toJob).reverse(), env: runtime.env };
  try {
    await runtime.callHook("onArchive", () => hooks.onArchive?.(event), MINUTE);
    return jobs.map(({ id }) => id);
  } catch (error) {
    runtime.reportError(error as MillraceError, queue);
    return [];
  }
}
