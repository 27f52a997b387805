import { MillraceError, messageOf } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { MINUTE } from "../../core/support/duration.ts";
import { countFitting } from "../../core/support/slices.ts";
import type { ScheduleChange, StoredSchedule } from "../../store/schedules.ts";
import type { Runtime } from "../consumers.ts";
import { jobFor } from "./definition.ts";
import { fired, recordOf, redefined, stateOf } from "./state.ts";
import { putOff } from "./storage.ts";

const PAGE = 100;
// In characters, and inside every store's request limit.
const CALL_WEIGHT = 1_000_000;

/**
 * Gives the first due schedules of a queue their jobs, and returns how many it dealt with. Of several
 * clients that race, the store lets one move a schedule on, and stores only that one's jobs.
 *
 * A declared schedule is fired only by code that declares it. A consumer that meets any other sets it
 * aside, or it would never sleep. If some code still declares it, that code's next sweep brings it back.
 */
export async function fireSchedules(
  runtime: Runtime,
  queue: string,
  { isConsumer }: { isConsumer: boolean },
): Promise<number> {
  const { schedules, now } = await runtime.call((store) =>
    store.schedules({ queue, only: "due", limit: PAGE }),
  );
  const wanted = schedules.flatMap(
    (stored) => changeFor(runtime, stored, now) ?? (isConsumer ? putOff(stored, null) : []),
  );
  const changes = wanted.slice(0, countFitting(wanted, weigh, CALL_WEIGHT));
  if (changes.length > 0) await runtime.call((store) => store.changeSchedules({ queue, changes }));
  return changes.length;
}

function changeFor(
  runtime: Runtime,
  stored: StoredSchedule,
  now: number,
): ScheduleChange | undefined {
  const { name, queue, revision, isDeclared } = stored;
  try {
    const old = stateOf(stored);
    const definition = isDeclared ? runtime.config.schedules?.get(name) : old.definition;
    if (definition?.queue !== queue) return undefined;
    const { slots, state } = fired(redefined(old, definition, now), now);
    const jobs = slots.map((slot) => jobFor(definition, slot));
    return { name, from: revision, to: recordOf(state, isDeclared), jobs };
  } catch (cause) {
    // Such as a time zone that the host which stored it knows, and this one does not.
    const message = `Schedule ${show(name)} cannot run on this host. ${messageOf(cause)}`;
    runtime.reportError(new MillraceError("invalid_option", message, { cause }), queue);
    return putOff(stored, now + MINUTE);
  }
}

function weigh({ to, jobs }: ScheduleChange): number {
  return (to?.state.length ?? 0) * (1 + jobs.length);
}
