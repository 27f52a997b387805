// Reads and changes what a fallback holds. A carrier is `scheduled` while it waits, and `cancelled`
// once the first store has refused its job. An alias is `succeeded`.
import { shardOfId } from "../../core/job/id.ts";
import { DAY } from "../../core/support/duration.ts";
import { newNoticePrefix } from "../../producer/outbox/messages.ts";
import type { StoredJob } from "../../store/admin.ts";
import type { StoreClient } from "../../store/client.ts";
import { ALIAS_SUFFIX, type CarriedJob, FALLBACK_QUEUE, mirrorId } from "../../store/fallback.ts";
import type { NewJob } from "../../store/queue.ts";
import { newCallToken } from "../../store/receipts.ts";
import type { RestoredJob } from "../../store/transfer.ts";

export const CARRIER_STATES = { waiting: "scheduled", refused: "cancelled" } as const;

const queue = FALLBACK_QUEUE;
const ALIAS_LIFE = DAY;
const REFUSED_LIFE = 36_500 * DAY;

export interface Waiting {
  /** As the first store is to get it: due when it would have been, had it gone there at once. */
  job: NewJob & { runAt: number };
  /** When it was enqueued. */
  at: number;
}

export function unpack({ meta, input }: StoredJob): Waiting {
  const { at, ...job }: CarriedJob = JSON.parse(JSON.parse(meta as string).job);
  return { job: { ...job, input, runAt: job.runAt ?? at + job.delay, delay: 0 }, at };
}

/** The id that an alias stands for. `undefined` for a carrier. */
export function holderOf({ result }: StoredJob): string | undefined {
  return result === null ? undefined : JSON.parse(result);
}

/** The job in a carrier, as the first store would show it. */
export function asStored(carrier: StoredJob, now: number): StoredJob {
  const { job, at } = unpack(carrier);
  const { id, name, input, meta, priority, idempotencyKey, keepFor, runAt, expiresIn, tags } = job;
  return {
    ...carrier,
    ...{ id, name, input, meta, priority, idempotencyKey, keepFor, runAt, tags },
    queue: shardOfId(id),
    state: runAt > now ? "scheduled" : "ready",
    key: job.key ?? null,
    uniqueKey: job.unique?.key ?? null,
    expiresAt: job.expiresAt ?? (expiresIn === undefined ? null : runAt + expiresIn),
    enqueuedAt: at,
    finishedAt: null,
  };
}

/** Oldest first. */
export function listCarriers(
  fallback: StoreClient,
  which: keyof typeof CARRIER_STATES,
  page: { limit: number; maxBytes: number; before?: string },
): Promise<{ jobs: StoredJob[]; more: boolean }> {
  return fallback.call((store) => store.list({ queue, state: CARRIER_STATES[which], ...page }));
}

/** `became` maps each job's id to its id in the first store. Where they differ, an alias is left. */
export async function removeCarriers(
  fallback: StoreClient,
  carriers: readonly StoredJob[],
  became: ReadonlyMap<string, string>,
  now: number,
): Promise<void> {
  const byCarrier = new Map(Array.from(became, ([id, holder]) => [mirrorId(id), { id, holder }]));
  const jobs = carriers.flatMap((carrier) => {
    const { id, holder } = byCarrier.get(carrier.id) ?? {};
    return holder === id ? [] : aliasOf(carrier, holder as string, now);
  });
  const nothingElse = { entries: [], messages: [], schedules: [] };
  if (jobs.length > 0)
    await fallback.call((store) => store.restore({ queue, jobs, ...nothingElse }));
  await discardCarriers(fallback, [...byCarrier.keys()]);
}

export async function discardCarriers(fallback: StoreClient, ids: string[]): Promise<void> {
  const request = { queue, ids, states: Object.values(CARRIER_STATES) };
  if (ids.length > 0) await fallback.call(async (store) => store.discard?.(request));
}

function aliasOf(carrier: StoredJob, holder: string, now: number): RestoredJob {
  return {
    ...carrier,
    id: carrier.id + ALIAS_SUFFIX,
    state: "succeeded",
    result: JSON.stringify(holder),
    ...{ input: null, meta: null, idempotencyKey: null, changeToken: null },
    ...{ revivals: null, mail: null, awaits: null, entries: 0 },
    finishedAt: now,
    dueAt: now + ALIAS_LIFE,
  };
}

export async function markRefused(fallback: StoreClient, ids: readonly string[]): Promise<void> {
  const request = {
    queue,
    ids: ids.map((id) => mirrorId(id)),
    keepFor: REFUSED_LIFE,
    token: newCallToken(),
    noticePrefix: newNoticePrefix({ isByParent: false }),
  };
  if (ids.length > 0) await fallback.call((store) => store.cancel(request));
}
