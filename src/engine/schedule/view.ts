// A schedule as users see it.
import { toDate } from "../../core/job/view.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { StoredSchedule } from "../../store/schedules.ts";
import type { ScheduleSpec } from "./definition.ts";
import type { Edit } from "./editing.ts";
import { stateOf } from "./state.ts";
import type { TimingOptions } from "./timing.ts";

/** A schedule as `schedules.get()` shows it. Durations are in milliseconds. */
export interface Schedule extends Omit<ScheduleSpec, "timing" | "input" | "heldTo">, TimingOptions {
  every?: number;
  input: unknown;
  paused: boolean;
  /** It comes from the `schedules` option. */
  declared: boolean;
  /** `null` while it is paused, or if it is declared and no running code seems to declare it. */
  nextRunAt: Date | null;
  /** The last slot that has passed, or the last `runNow` if that is later. */
  lastRunAt: Date | null;
}

export function showEdit({ state, isDeclared }: Edit, isActive = !state.isPaused): Schedule {
  const { timing, input, heldTo: _, ...rest } = state.definition;
  const runs = [state.lastSlot ?? [], state.lastManualRun ?? []].flat();
  return {
    ...rest,
    ...timing,
    input: decodeValue(input),
    paused: state.isPaused,
    declared: isDeclared,
    nextRunAt: isActive ? toDate(state.nextSlot) : null,
    lastRunAt: runs.length > 0 ? new Date(Math.max(...runs)) : null,
  };
}

export function showStored(stored: StoredSchedule): Schedule {
  return showEdit({ state: stateOf(stored), isDeclared: stored.isDeclared }, stored.dueAt !== null);
}
