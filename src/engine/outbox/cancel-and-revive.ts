// Cancels or revives jobs of one shard, and wakes the consumers concerned. Both `mill.cancel` and
// the outbox use it.
import { newToken } from "../../core/job/id.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { CancelReply } from "../../store/admin.ts";
import type { Consumers } from "../consumers.ts";
import { keepUnsuccessfulFor, type Queues } from "../queue-settings.ts";
import type { Notifier } from "../watch/notifier.ts";
import { newNoticePrefix } from "./messages.ts";

export interface CancelDeps extends WriteDeps {
  queues: Queues;
  consumers: Consumers;
  notifier: Notifier;
}

// Waking a consumer for a cancelled job costs a call. So only the oldest, which are likeliest to be
// running, get one. The rest find out when their leases are renewed.
const MOST_WOKEN = 20;

export async function cancelInShard(
  deps: CancelDeps,
  queue: string,
  ids: string[],
  { isByParent = false } = {},
): Promise<CancelReply> {
  const settings = deps.queues.settingsFor(queue);
  const keepFor = keepUnsuccessfulFor(settings.keepDeadFor, settings.keepFor);
  const request = {
    queue,
    ids,
    keepFor,
    token: newToken(),
    noticePrefix: newNoticePrefix(isByParent),
  };
  const reply = await deps.client.call((store) => store.cancel(request));
  if (reply.ids.length === 0) return reply;
  for (const consumer of deps.consumers) consumer.noteCancelled?.(reply.ids);
  // The jobs may have been running elsewhere, or holding slots that other jobs wait for.
  await Promise.all([
    ...reply.ids.slice(0, MOST_WOKEN).map((id) => deps.waker.wake(queue, 0, id)),
    deps.notifier.notify({ shard: queue, changed: reply.ids, areSettled: true }),
  ]);
  return reply;
}

/** Returns how many it revived. */
export async function reviveJobs(
  deps: WriteDeps,
  queue: string,
  ids: string[],
  token = newToken(),
): Promise<number> {
  const { length } = await deps.client.call((store) => store.revive({ queue, ids, token }));
  if (length > 0) await deps.waker.wake(queue);
  return length;
}
