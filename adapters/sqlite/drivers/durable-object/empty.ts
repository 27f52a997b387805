// Replies for a Durable Object that has never stored anything.

import type { CancelRequest } from "../../../../src/store/admin.ts";
import type { DeliverRequest, SaveRequest } from "../../../../src/store/journal.ts";
import { hasLimits } from "../../../../src/store/limits.ts";
import type { ClaimRequest, Leased, Refusal } from "../../../../src/store/queue.ts";
import type { AppendRequest } from "../../../../src/store/streams.ts";
import { inspectionOf, LATEST } from "../../../shared/schema-version.ts";
import type { StoreObjectOperation, StoreObjectReply } from "./protocol.ts";

/**
 * The reply of an empty store, built without creating its tables. `undefined` if the operation
 * would store something.
 */
export function emptyReply(
  operation: StoreObjectOperation,
  request: Partial<ClaimRequest & SaveRequest & DeliverRequest & CancelRequest & AppendRequest>,
  now: number,
): unknown {
  if ((operation === "claim" || operation === "sweep") && hasLimits(request.limits))
    return undefined;
  const { acks = [], retries = [], extensions = [], saves = [], letters = [] } = request;
  const writes: Leased[] = [...acks, ...retries, ...extensions, ...saves];
  const refused = writes.map(({ id, lease }): Refusal => ({ id, lease, reason: "lost" }));
  const nothingDue = { nextDueAt: null, nextScheduleAt: null, hasOutbox: false, now };
  const noJobs = { jobs: [], more: false };
  const replies: { [Name in StoreObjectOperation]?: StoreObjectReply<Name> | null } = {
    claim: { jobs: [], refused, isPaused: false, hasRate: false, ...nothingDue },
    ack: refused,
    retry: refused,
    extend: refused,
    sweep: { recovered: 0, deleted: 0, more: false, ...nothingDue },
    outbox: [],
    save: refused,
    journal: { entries: [], more: false },
    deliver: { missed: letters.map(({ name }) => name), hasReady: false },
    cancel: { ids: [], hasOutbox: false, ...(request.undo && { undoing: [] }) },
    deliverToEach: { added: 0, full: [], hasReady: false },
    amend: false,
    revive: [],
    forgive: [],
    setLeaseEnds: [],
    regain: [],
    queueValues: "writes" in request ? undefined : [],
    purge: 0,
    prune: 0,
    discard: { deleted: 0, awaited: [] },
    get: null,
    list: noJobs,
    states: {},
    outlived: noJobs,
    stats: [],
    metrics: [],
    schedules: { schedules: [], now },
    subscriptions: { subscriptions: [], now },
    append: (request.appends ?? []).map(({ stream }) => ({ stream })),
    readStream: { pieces: [], end: 0, state: null },
    dumpPieces: { items: [], more: false },
    reopen: false,
    continueAs: null,
    dumpJobs: { items: [], more: false },
    dumpOutbox: { items: [], more: false },
    // An empty object has nothing to migrate, and will start at the latest version.
    inspect: { schema: inspectionOf(LATEST), sizes: [] },
    migrate: null,
  };
  return replies[operation];
}
