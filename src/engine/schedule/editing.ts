// Changes stored schedules, any number at a time, in one call for each queue.
import { MillraceError } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { groupBy, sliceByWeight } from "../../core/support/slices.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { StoreClient } from "../../store/client.ts";
import { newCallToken } from "../../store/receipts.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import type { ScheduleChange, SchedulesReply, StoredSchedule } from "../../store/schedules.ts";
import { recordOf, type ScheduleState, stateOf } from "./state.ts";
import { MOST_COPIES, readSchedules, withDueAt } from "./storage.ts";

const MAX_TRIES = 20;
const CHANGE_OVERHEAD = 300;

export interface Edit {
  state: ScheduleState;
  isDeclared: boolean;
}

type Edited = Record<"before" | "after", Edit | undefined>;

export interface QueuedChange extends ScheduleChange {
  queue: string;
}

export function removalOf({ name, queue, revision }: StoredSchedule): QueuedChange {
  return { name, queue, from: revision, to: null, jobs: [] };
}

/** Returns those that were applied. It starts no call once `client.calls` has reached `lastCall`. */
export async function applyChanges(
  client: StoreClient,
  all: readonly QueuedChange[],
  lastCall: number,
): Promise<Set<QueuedChange>> {
  const weigh = ({ to }: QueuedChange): number => CHANGE_OVERHEAD + (to?.state.length ?? 0);
  const applied = new Set<QueuedChange>();
  for (const [queue, own] of groupBy(all, (change) => change.queue)) {
    for (const slice of sliceByWeight(own, weigh, MAX_REQUEST_SIZE.changeSchedules)) {
      if (client.calls >= lastCall) return applied;
      const changes = slice.map(({ queue: _, ...change }) => change);
      const token = changes.length === 1 ? newCallToken() : undefined;
      const names = new Set(
        await client.call((store) => store.changeSchedules({ queue, changes, token })),
      );
      for (const change of slice) if (names.has(change.name)) applied.add(change);
    }
  }
  return applied;
}

export interface Editing {
  names: readonly string[];
  /** Finds the stored copies of these schedules. It is asked again for those that need another try. */
  read(names: readonly string[]): Promise<SchedulesReply>;
  /** What a schedule becomes. With `undefined`, it is deleted. */
  edit(name: string, old: Edit | undefined, now: number): Edit | undefined;
  lastCall: number;
}

/**
 * Starts a schedule again if another client writes in between. Returns what it found and what it left, for
 * all of them unless the calls ran out.
 */
export async function editSchedules(
  deps: WriteDeps,
  editing: Editing,
): Promise<Map<string, Edited>> {
  const { client } = deps;
  const { lastCall } = editing;
  const done = new Map<string, Edited>();
  let left = editing.names;
  for (let tries = 0; left.length > 0 && client.calls < lastCall; tries++) {
    if (tries === MAX_TRIES) {
      const message = `Schedule ${show(left[0])} is being changed by too many clients at once. Try again.`;
      throw new MillraceError("store_overloaded", message);
    }
    const { schedules, now } = await editing.read(left);
    const copies = groupBy(schedules, ({ name }) => name);
    const plans = left.map((name) => planFor(name, copies.get(name) ?? [], editing, now));
    for (const some of groupBy(plans, ({ write }) => write?.queue).values()) {
      if (client.calls >= lastCall) break;
      for (const { name, before, after } of await carryOut(deps, some, now, lastCall))
        done.set(name, { before, after });
    }
    left = left.filter((name) => !done.has(name));
  }
  return done;
}

export async function editSchedule(
  deps: WriteDeps,
  name: string,
  edit: (old: Edit | undefined, now: number) => Edit | undefined,
): Promise<Edited> {
  const done = await editSchedules(deps, {
    names: [name],
    read: () => readSchedules(deps.client, { name, limit: MOST_COPIES }),
    edit: (_, old, now) => edit(old, now),
    lastCall: Infinity,
  });
  return done.get(name) as Edited;
}

interface Plan extends Edited {
  name: string;
  write?: QueuedChange;
  /** Whether `write` stores `after`, and does not only prepare for that. */
  isFinal: boolean;
  /** Of the copies on other queues, once `after` is stored. */
  removals: QueuedChange[];
}

function planFor(
  name: string,
  copies: readonly StoredSchedule[],
  { edit }: Editing,
  now: number,
): Plan {
  const first =
    copies.find((copy) => stateOf(copy).isPaused) ??
    copies.find(({ dueAt }) => dueAt !== null) ??
    copies[0];
  const before = first && { state: stateOf(first), isDeclared: first.isDeclared };
  const after = edit(name, before, now);
  const own = copies.find(({ queue }) => queue === after?.state.definition.queue);
  const others = copies.filter((copy) => copy !== own);
  const plan: Plan = { name, before, after, isFinal: true, removals: others.map(removalOf) };
  if (!after) return plan;
  // Disarm the copy on the old queue first, or both queues could fire the same slot.
  const armed = others.find(({ dueAt }) => dueAt !== null);
  if (armed)
    return { ...plan, isFinal: false, write: { ...withDueAt(armed, null), queue: armed.queue } };
  const to = recordOf(after.state, after.isDeclared);
  if (own?.state === to.state && own.dueAt === to.dueAt && own.isDeclared === to.isDeclared)
    return plan;
  const { queue } = after.state.definition;
  return { ...plan, write: { name, queue, from: own?.revision ?? null, to, jobs: [] } };
}

/** Returns the plans that are now complete. */
async function carryOut(
  deps: WriteDeps,
  plans: readonly Plan[],
  now: number,
  lastCall: number,
): Promise<Plan[]> {
  const written = await applyChanges(
    deps.client,
    plans.flatMap(({ write }) => write ?? []),
    lastCall,
  );
  await wakeFor(deps, [...written], now);
  const saved = plans.filter(({ write, isFinal }) => isFinal && (!write || written.has(write)));
  // A later sync would find a declared copy that was left behind, but not one made at run time.
  const mustFinish = saved.some(({ before }) => before?.isDeclared === false);
  const removals = saved.flatMap((plan) => plan.removals);
  const removed = await applyChanges(deps.client, removals, mustFinish ? Infinity : lastCall);
  return saved.filter((plan) => plan.removals.every((removal) => removed.has(removal)));
}

async function wakeFor(
  { waker }: WriteDeps,
  changes: readonly QueuedChange[],
  now: number,
): Promise<void> {
  for (const [queue, own] of groupBy(changes, (change) => change.queue)) {
    const dueAt = own.reduce((first, { to }) => Math.min(first, to?.dueAt ?? first), Infinity);
    if (dueAt < Infinity) await waker.wake(queue, Math.max(0, dueAt - now));
  }
}
