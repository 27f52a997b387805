// Reads and edits stored schedules. Each is kept with its job's queue, so that a slot and its job
// are written together, and the queue's own consumer sleeps until the slot.

import { MillraceError } from "../../core/errors.ts";
import { newToken } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { show } from "../../core/support/check.ts";
import { wallTime } from "../../core/support/clock.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { StoreClient } from "../../store/client.ts";
import { newCallToken } from "../../store/receipts.ts";
import type {
  ScheduleChange,
  SchedulesReply,
  SchedulesRequest,
  StoredSchedule,
} from "../../store/schedules.ts";
import { isWithdrawn, recordOf, type ScheduleState, stateOf } from "./state.ts";

const MAX_TRIES = 20;
// A move between queues that was cut short leaves more than one.
const MOST_COPIES = 10;

/** From every queue, by name. */
export async function readSchedules(
  client: StoreClient,
  request: SchedulesRequest,
): Promise<SchedulesReply> {
  const ask = (queue?: string): Promise<SchedulesReply> =>
    client.call((store) => store.schedules({ ...request, queue }));
  if (request.queue !== undefined || !client.store.usesShards) return ask(request.queue);
  const queues = new Set((await client.storedShards()).map(queueOfShard));
  const replies = await Promise.all(Array.from(queues, ask));
  const all = replies.flatMap(({ schedules }) => schedules).sort(byName);
  return { schedules: all.slice(0, request.limit), now: replies[0]?.now ?? wallTime(client.clock) };
}

// Compares by code point, as the stores do. `<` would compare by UTF-16 unit.
function byName(a: StoredSchedule, b: StoredSchedule): number {
  const [left, right] = [Array.from(a.name), Array.from(b.name)];
  const at = left.findIndex((letter, index) => letter !== right[index]);
  if (at < 0) return left.length - right.length;
  return (left[at]?.codePointAt(0) as number) - (right[at]?.codePointAt(0) ?? -1);
}

/** As `readSchedules`, without those that are withdrawn. */
export async function readCurrent(
  client: StoreClient,
  request: SchedulesRequest,
): Promise<SchedulesReply> {
  const current: StoredSchedule[] = [];
  for (let { after } = request; ; ) {
    const { schedules, now } = await readSchedules(client, { ...request, after });
    current.push(...schedules.filter((each) => !isWithdrawn(stateOf(each))));
    if (schedules.length < request.limit || current.length >= request.limit) {
      return { schedules: current.slice(0, request.limit), now };
    }
    after = schedules.at(-1)?.name;
  }
}

export function findSchedule(client: StoreClient, name: string): Promise<SchedulesReply> {
  return readCurrent(client, { name, limit: MOST_COPIES });
}

export async function applyChange(
  client: StoreClient,
  queue: string,
  change: Omit<ScheduleChange, "jobs">,
): Promise<boolean> {
  const request = { queue, changes: [{ ...change, jobs: [] }], token: newCallToken() };
  return (await client.call((store) => store.changeSchedules(request))).length > 0;
}

/** Changes when a schedule next gets attention, and adds `marks` to its state. */
export function withDueAt(
  stored: StoredSchedule,
  dueAt: number | null,
  marks?: Pick<ScheduleState, "withdrawnAt" | "blockedAt">,
): ScheduleChange {
  const { name, revision, isDeclared } = stored;
  // A mark that it already has keeps its time.
  const state = marks ? JSON.stringify({ ...marks, ...stateOf(stored) }) : stored.state;
  return { name, from: revision, to: { revision: newToken(), dueAt, isDeclared, state }, jobs: [] };
}

export interface Edit {
  state: ScheduleState;
  isDeclared: boolean;
}

/**
 * Replaces a schedule with what `edit` makes of it, or deletes it if that is `undefined`. If another
 * client writes in between, it starts again. Returns what it found, and what it left.
 */
export async function editSchedule(
  deps: WriteDeps,
  name: string,
  edit: (old: Edit | undefined, now: number) => Edit | undefined,
): Promise<Record<"before" | "after", Edit | undefined>> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const { schedules: copies, now } = await readSchedules(deps.client, {
      name,
      limit: MOST_COPIES,
    });
    const first = copies.find(({ dueAt }) => dueAt !== null) ?? copies[0];
    const before = first && { state: stateOf(first), isDeclared: first.isDeclared };
    const after = edit(before, now);
    const queue = after?.state.definition.queue;
    const own = copies.find((copy) => copy.queue === queue);
    const armed = copies.find((copy) => copy !== own && copy.dueAt !== null);
    if (after && armed) {
      // Disarm the copy on the old queue first, or both queues could fire the same slot.
      await applyChange(deps.client, armed.queue, withDueAt(armed, null));
      continue;
    }
    let isDone = after === undefined || (await save(deps, after, own, now));
    for (const { queue: other, revision } of copies.filter((copy) => copy !== own)) {
      isDone &&= await applyChange(deps.client, other, { name, from: revision, to: null });
    }
    if (isDone) return { before, after };
  }
  const message = `Schedule ${show(name)} is being changed by too many clients at once. Try again.`;
  throw new MillraceError("store_overloaded", message);
}

async function save(
  deps: WriteDeps,
  { state, isDeclared }: Edit,
  old: StoredSchedule | undefined,
  now: number,
): Promise<boolean> {
  const { name, queue } = state.definition;
  const to = recordOf(state, isDeclared);
  if (old?.state === to.state && old.dueAt === to.dueAt && old.isDeclared === isDeclared)
    return true;
  if (!(await applyChange(deps.client, queue, { name, from: old?.revision ?? null, to })))
    return false;
  if (to.dueAt !== null) await deps.waker.wake(queue, Math.max(0, to.dueAt - now));
  return true;
}
