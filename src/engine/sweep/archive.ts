import type { MillraceError } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { MINUTE } from "../../core/support/duration.ts";
import { JOB_PAGE_BYTES } from "../../producer/listing.ts";
import type { StoreClient } from "../../store/client.ts";
import type { HookRunner } from "../hooks.ts";
import { toJob } from "../job-lookup.ts";

export interface ArchiveDeps {
  client: StoreClient;
  hooks: HookRunner;
}

export interface Archived {
  /** The ids of the jobs that the hook took. Absent if there is no hook, and any job may be deleted. */
  deletable?: string[];
  hasFailed?: boolean;
}

/** Gives the `onArchive` hook jobs that a sweep is about to delete. */
export async function archive(
  { client, hooks }: ArchiveDeps,
  shard: string,
  limit: number,
): Promise<Archived> {
  if (!hooks.declared.onArchive) return {};
  const request = { queue: shard, limit, maxBytes: JOB_PAGE_BYTES };
  const { jobs } = await client.call((store) => store.outlived(request));
  if (jobs.length === 0) return { deletable: [] };
  const queue = queueOfShard(shard);
  const event = { queue, jobs: jobs.map(toJob).reverse(), env: hooks.env };
  try {
    await hooks.call("onArchive", () => hooks.declared.onArchive?.(event), MINUTE);
    return { deletable: jobs.map(({ id }) => id) };
  } catch (error) {
    hooks.reportError(error as MillraceError, queue);
    return { deletable: [], hasFailed: true };
  }
}
