// Cancels or revives jobs of one shard, and wakes the consumers concerned. Both `mill.cancel` and
// the outbox use it.

import { MillraceError } from "../../core/errors.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import type { CancelReply, CancelRequest } from "../../store/admin.ts";
import { newCallToken } from "../../store/receipts.ts";
import { requireFeature } from "../../store/store.ts";
import { cancelNote, UNDO_ON_CANCEL } from "../journal/notes.ts";
import { keepUnsuccessfulFor, type Retention } from "../retention.ts";
import type { WriteDeps } from "../waker.ts";
import { type CancelTerms, newNoticePrefix } from "./messages.ts";

/** What a cancel tells a consumer in its own process. */
export interface CancelListener {
  /** Told of jobs that this mill has just cancelled. */
  noteCancelled?(ids: readonly string[]): void;
  /** Asks the store at once whether it still holds a job. */
  checkLeases?(id: string): void;
}

/** A producer has no definitions, consumers or notifier. */
export interface CancelDeps extends WriteDeps {
  specs: ReadonlyMap<string, JobSpec>;
  queues: { settingsFor(shard: string): Retention };
  consumers: Iterable<CancelListener>;
  notifier?: {
    notify(notice: { shard: string; changed: string[]; areSettled: boolean }): Promise<void>;
  };
}

// Waking a consumer for a cancelled job costs a call. So only the oldest, which are likeliest to be
// running, get one. The rest find out when their leases are renewed.
const MOST_WOKEN = 20;

/** `lease` is given by a consumer that has undone its job's steps, and now ends it. */
export async function cancelInShard(
  deps: CancelDeps,
  queue: string,
  ids: string[],
  terms: CancelTerms & Partial<Pick<CancelRequest, "lease" | "causes" | "token">>,
): Promise<Required<CancelReply>> {
  const settings = deps.queues.settingsFor(queue);
  const request: CancelRequest = {
    queue,
    ids,
    keepFor: keepUnsuccessfulFor(settings.keepDeadFor, settings.keepFor),
    token: terms.token ?? newCallToken(),
    causes: terms.causes,
    noticePrefix: newNoticePrefix(terms),
    ...(terms.lease ? { lease: terms.lease } : undoRequestFor(deps, terms)),
  };
  let tries = 0;
  const reply = await deps.client.call((store) => {
    tries++;
    return store.cancel(request);
  });
  const { undoing = [] } = reply;
  const changed = [...reply.ids, ...undoing];
  if (changed.length === 0) return { ...reply, undoing };
  // A repeat gets the first try's answer, and the job may have been retried since.
  const isCurrent = tries === 1 && terms.token === undefined;
  for (const consumer of deps.consumers) {
    if (!terms.lease && isCurrent) consumer.noteCancelled?.(reply.ids);
    for (const id of terms.lease || isCurrent ? undoing : changed) consumer.checkLeases?.(id);
  }
  // The jobs may have been running elsewhere, or holding slots that other jobs wait for.
  await Promise.all([
    ...changed.slice(0, MOST_WOKEN).map((id) => deps.waker.wake(queue, 0, id)),
    deps.notifier?.notify({ shard: queue, changed, areSettled: isCurrent && undoing.length === 0 }),
  ]);
  if (terms.undo && !reply.undoing) throw notUndone(reply.ids);
  return { ...reply, undoing };
}

function notUndone(ids: readonly string[]): MillraceError {
  return new MillraceError(
    "store_failed",
    `The store cancelled ${ids.join(", ")} without undoing any steps. If it is a Durable Object, ` +
      "upgrade the Worker that exports it, then retry the job and cancel it again.",
  );
}

function undoRequestFor(
  { client, specs }: CancelDeps,
  { undo, isByParent }: CancelTerms,
): Pick<CancelRequest, "undo"> {
  if (undo) requireFeature(client.store, "undoesOnCancel", "cancel(id, { undo: true })");
  if (undo === false || !client.store.undoesOnCancel) return {};
  const names = [...specs.values()].filter((spec) => spec.undoOnCancel).map(({ name }) => name);
  const letter = cancelNote({ isByParent });
  return { undo: { all: undo === true, names, marker: UNDO_ON_CANCEL, letter } };
}

/** Returns how many it revived. */
export async function reviveJobs(
  deps: WriteDeps,
  queue: string,
  ids: string[],
  token = newCallToken(),
): Promise<number> {
  const { length } = await deps.client.call((store) => store.revive({ queue, ids, token }));
  if (length > 0) await deps.waker.wake(queue);
  return length;
}
