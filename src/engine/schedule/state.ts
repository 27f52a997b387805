// How a schedule moves from one state to the next. Nothing here does I/O.
import { newToken } from "../../core/job/id.ts";
import { MINUTE } from "../../core/support/duration.ts";
import type { ScheduleRecord, StoredSchedule } from "../../store/schedules.ts";
import type { ScheduleSpec } from "./definition.ts";
import { lastSlotUntil, slotAfter, slotsAfter } from "./timing.ts";

export interface ScheduleState {
  definition: ScheduleSpec;
  isPaused: boolean;
  /** The first slot that has not been dealt with. */
  nextSlot: number | null;
  /** The last slot that has been dealt with. */
  lastSlot: number | null;
}

const MOST_CAUGHT_UP = 100;
// An alarm can be a minute late, and so can a cron tick.
const LATEST_WHEN_SKIPPING = 2 * MINUTE;

export function stateOf(stored: StoredSchedule): ScheduleState {
  return JSON.parse(stored.state);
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
    pending !== null &&
    (pending <= now ||
      JSON.stringify(old?.definition.timing) === JSON.stringify(definition.timing));
  const next = isKept ? pending : slotAfter(definition.timing, Math.max(now, lastSlot ?? 0));
  return { definition, isPaused, nextSlot: next, lastSlot };
}

/** Pauses or resumes. Slots that pass during a pause are skipped, not counted as missed. */
export function withPause(state: ScheduleState, isPaused: boolean, now: number): ScheduleState {
  if (isPaused || !state.isPaused) return { ...state, isPaused };
  const after = Math.max(now, state.lastSlot ?? 0);
  return { ...state, isPaused, nextSlot: slotAfter(state.definition.timing, after) };
}

/** The slots that get a job now, and the state that follows. */
export function fired(old: ScheduleState, now: number): { slots: number[]; state: ScheduleState } {
  const { definition, nextSlot: first } = old;
  if (first === null || first > now) return { slots: [], state: old };
  const { timing, missed } = definition;
  const last = lastSlotUntil(timing, first, now);
  const state = { ...old, nextSlot: slotAfter(timing, last), lastSlot: last };
  if (missed === "skip" && now - last > LATEST_WHEN_SKIPPING) return { slots: [], state };
  if (missed !== "all" || last === first) return { slots: [last], state };
  return {
    slots: [first, ...slotsAfter(timing, first, MOST_CAUGHT_UP - 2, last - 1), last],
    state,
  };
}
