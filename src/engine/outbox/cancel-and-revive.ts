import { newToken } from "../../core/job/id.ts";
import type { CancelReply } from "../../store/admin.ts";
import type { Runtime } from "../consumers.ts";
import { keepUnsuccessfulFor } from "../queue-settings.ts";
import { newNoticePrefix } from "./messages.ts";

// Changes jobs of one shard, and tells whichever consumers it concerns.

// Each is a call. The oldest jobs are the likeliest to be running, and the rest learn of it at renewal.
const MOST_TOLD = 20;

export async function cancelInShard(
  runtime: Runtime,
  queue: string,
  ids: string[],
  { isByParent = false } = {},
): Promise<CancelReply> {
  const settings = runtime.settingsFor(queue);
  const keepFor = keepUnsuccessfulFor(settings.keepDeadFor, settings.keepFor);
  const request = {
    queue,
    ids,
    keepFor,
    token: newToken(),
    noticePrefix: newNoticePrefix(isByParent),
  };
  const reply = await runtime.call((store) => store.cancel(request));
  if (reply.ids.length === 0) return reply;
  for (const consumer of runtime.consumers.keys()) consumer.noteCancelled?.(reply.ids);
  // They may have been running elsewhere, or holding slots that other jobs wait for.
  await Promise.all([
    ...reply.ids.slice(0, MOST_TOLD).map((id) => runtime.wake(queue, 0, id)),
    runtime.news.tell({ shard: queue, changed: reply.ids, areSettled: true }),
  ]);
  return reply;
}

/** Returns how many it revived. */
export async function reviveJobs(
  runtime: Runtime,
  queue: string,
  ids: string[],
  token = newToken(),
): Promise<number> {
  const { length } = await runtime.call((store) => store.revive({ queue, ids, token }));
  if (length > 0) await runtime.wake(queue);
  return length;
}
