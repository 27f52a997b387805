// Deletes all of a queue's unfinished jobs, those that are running included.
import type { JobState } from "../core/job/state.ts";
import { groupBy } from "../core/support/slices.ts";
import { type ControlDeps, spreadCancel } from "../producer/control/cancel.ts";
import { cancelInShard } from "../producer/outbox/cancel-and-revive.ts";
import type { DiscardReply, PurgeableState, StoredJob } from "../store/admin.ts";
import { requireFeature, type Store } from "../store/store.ts";
import { listStored } from "./read.ts";

// In this order, so that a job which falls due, is recovered or is claimed meanwhile is still met.
const PASSES: readonly JobState[] = ["waiting", "scheduled", "running", "ready", "running"];
const PAGE = 1000;
// Keeps one call within the subrequests of a Worker.
const MOST_PAGES = 100;

/** Returns `false` if it stopped early, and must be called again. */
export async function emptyQueue(deps: ControlDeps, queue: string): Promise<boolean> {
  requireFeature(deps.client.store, "discard", "emptying a queue");
  let pages = 0;
  for (const state of PASSES) {
    let cursor: string | null = null;
    do {
      if (++pages > MOST_PAGES) return false;
      const page = await listStored(deps.client, { queue, state, cursor, limit: PAGE });
      for (const [shard, jobs] of groupBy(page.jobs, (job) => job.queue))
        await remove(deps, shard, jobs);
      cursor = page.cursor;
    } while (cursor);
  }
  return true;
}

/** A job that cannot simply be deleted is cancelled first. It is then kept if other jobs must be told. */
async function remove(deps: ControlDeps, queue: string, jobs: readonly StoredJob[]): Promise<void> {
  const discard = (ids: string[], ...states: PurgeableState[]): Promise<DiscardReply> =>
    deps.client.call((store) => (store as Required<Store>).discard({ queue, ids, states }));
  const ids = jobs.map(({ id }) => id);
  if ((await discard(ids, "scheduled", "ready")).deleted === ids.length) return;
  const reply = await cancelInShard(deps, queue, ids, { isByParent: false });
  if (reply.hasOutbox) await spreadCancel(deps, queue);
  else await discard(reply.ids, "cancelled");
}
