// How a schedule moves from one state to the next. Nothing here does I/O.
import { newToken } from "../../core/job/id.ts";
import { HOUR, MINUTE } from "../../core/support/duration.ts";
import type { ScheduleRecord, StoredSchedule } from "../../store/schedules.ts";
import type { ScheduleSpec } from "./definition.ts";
import { lastSlotUntil, slotAfter, slotsAfter, type Timing } from "./timing.ts";

export interface ScheduleState {
  definition: ScheduleSpec;
  isPaused: boolean;
  /** The first slot that has not been dealt with. */
  nextSlot: number | null;
  /** The last slot that has been dealt with. */
  lastSlot: number | null;
  /** When `runNow` last enqueued a job. It is no slot, so it moves none. */
  lastManualRun?: number;
  /** When a sweep found that its code does not declare it. Until code does, it counts as deleted. */
  withdrawnAt?: number;
  /** Since when other code has kept its slots from the code that declares it. */
  blockedAt?: number;
  /** The timing that this one replaced, in case the code that declares it is still running. */
  replaced?: { timing: Timing; nextSlot: number | null; at: number };
}

const MOST_CAUGHT_UP = 100;
// An alarm can be a minute late, and so can a cron tick.
const LATEST_WHEN_SKIPPING = 2 * MINUTE;
// Code that has not declared a schedule for this long is taken to be gone. Some hosts sweep daily.
const REMEMBERED_FOR = 25 * HOUR;
// While both versions run, each declares its schedules more often than this.
const LONGEST_DEPLOY = HOUR;

export function stateOf(stored: StoredSchedule): ScheduleState {
  return JSON.parse(stored.state);
}

export function isWithdrawn({ withdrawnAt }: ScheduleState): boolean {
  return withdrawnAt !== undefined;
}

/** Whether it has gone undeclared for so long that its pending slots no longer count. */
export function isAbandoned({ withdrawnAt, blockedAt }: ScheduleState, now: number): boolean {
  return now - Math.min(withdrawnAt ?? now, blockedAt ?? now) > REMEMBERED_FOR;
}

export function recordOf(state: ScheduleState, isDeclared: boolean): Omit<ScheduleRecord, "name"> {
  const dueAt = state.isPaused ? null : state.nextSlot;
  return { revision: newToken(), dueAt, isDeclared, state: JSON.stringify(state) };
}

/** The state under a new definition. A slot that is already due stays due. */
export function redefined(
  old: ScheduleState | undefined,
  definition: ScheduleSpec,
  now: number,
): ScheduleState {
  const { isPaused = false, lastSlot = null, nextSlot: pending = null } = old ?? {};
  const isKept =
    pending !== null && (pending <= now || isSame(old?.definition.timing, definition.timing));
  const next = isKept ? pending : slotAfter(definition.timing, Math.max(now, lastSlot ?? 0));
  return { definition, isPaused, nextSlot: next, lastSlot, lastManualRun: old?.lastManualRun };
}

/**
 * As `redefined`, for a definition in code. In a deploy two versions take turns to declare a
 * schedule, so each finds its next slot as it left it.
 */
export function redeclared(
  stored: ScheduleState | undefined,
  definition: ScheduleSpec,
  now: number,
): ScheduleState {
  if (!stored) return redefined(undefined, definition, now);
  if (isAbandoned(stored, now)) return redefined({ ...stored, nextSlot: null }, definition, now);
  const { blockedAt, nextSlot, lastSlot, replaced } = stored;
  const { timing } = stored.definition;
  const state = { ...redefined(stored, definition, now), blockedAt };
  if (isSame(timing, definition.timing)) {
    return hasOutlastedReplaced(stored, now) ? state : { ...state, replaced };
  }
  state.replaced = { timing, nextSlot, at: now };
  if (replaced?.nextSlot == null || now - replaced.at > REMEMBERED_FOR) return state;
  if (!isSame(replaced.timing, definition.timing)) return state;
  const isDealtWith = lastSlot !== null && lastSlot >= replaced.nextSlot;
  const left = isDealtWith ? slotAfter(definition.timing, lastSlot) : replaced.nextSlot;
  if (left === null || left > now) return state;
  return {
    ...state,
    nextSlot: Math.min(left, state.nextSlot ?? left),
    blockedAt: Math.min(Math.max(left, replaced.at), blockedAt ?? now),
  };
}

/** Whether the deploy that changed its timing is over, so that a rollback would owe no slot. */
export function hasOutlastedReplaced({ replaced }: ScheduleState, now: number): boolean {
  return replaced !== undefined && now - replaced.at > LONGEST_DEPLOY;
}

function isSame(a: Timing | undefined, b: Timing): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

/** Pauses or resumes. Slots that pass during a pause are skipped, not counted as missed. */
export function withPause(state: ScheduleState, isPaused: boolean, now: number): ScheduleState {
  if (isPaused || !state.isPaused) return { ...state, isPaused };
  const { definition, lastSlot, lastManualRun } = state;
  const nextSlot = slotAfter(definition.timing, Math.max(now, lastSlot ?? 0));
  return { definition, isPaused, nextSlot, lastSlot, lastManualRun };
}

interface Fired {
  slots: number[];
  state: ScheduleState;
}

/** The slots that get a job now, and the state that follows. */
export function fired({ blockedAt, ...old }: ScheduleState, now: number): Fired {
  const { missed } = old.definition;
  if (blockedAt === undefined || now - blockedAt > LONGEST_DEPLOY || missed === "all") {
    return firedAs(missed, old, now);
  }
  // Slots that other code held up were not missed: they get the jobs that they would have had.
  const before = firedAs(missed, old, blockedAt);
  const since = firedAs("all", before.state, now);
  return { slots: [...before.slots, ...since.slots], state: since.state };
}

function firedAs(missed: ScheduleSpec["missed"], old: ScheduleState, now: number): Fired {
  const { definition, nextSlot: first } = old;
  if (first === null || first > now) return { slots: [], state: old };
  const { timing } = definition;
  const last = lastSlotUntil(timing, first, now);
  const state = { ...old, nextSlot: slotAfter(timing, last), lastSlot: last };
  if (missed === "skip" && now - last > LATEST_WHEN_SKIPPING) return { slots: [], state };
  if (missed !== "all" || last === first) return { slots: [last], state };
  return {
    slots: [first, ...slotsAfter(timing, first, MOST_CAUGHT_UP - 2, last - 1), last],
    state,
  };
}
