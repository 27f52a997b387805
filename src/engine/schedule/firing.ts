// Enqueues the jobs of schedules that are due.
import { MillraceError, messageOf } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { HOUR, MINUTE } from "../../core/support/duration.ts";
import type { ReportError } from "../../core/support/log.ts";
import { countFitting } from "../../core/support/slices.ts";
import type { StoreClient } from "../../store/client.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import type { ScheduleChange, StoredSchedule } from "../../store/schedules.ts";
import type { DeclaredSchedules } from "./declared.ts";
import { jobFor } from "./definition.ts";
import { fired, recordOf, redeclared, stateOf } from "./state.ts";
import { withDueAt } from "./storage.ts";

export interface FiringDeps {
  client: StoreClient;
  declaredSchedules: DeclaredSchedules;
  reportError: ReportError;
}

const PAGE = 100;
const LONGEST_UNFIRED = HOUR;

/**
 * Gives the first due schedules of a queue their jobs, and returns how many it dealt with. Of several
 * clients that race, the store lets one move a schedule on, and stores only that one's jobs.
 *
 * A declared schedule is fired only by code that declares it. A consumer that meets any other sets it
 * aside, or it would never sleep, and so does a sweep once it is long overdue. If some code still
 * declares it, that code's next sync brings it back.
 */
export async function fireSchedules(
  deps: FiringDeps,
  queue: string,
  { isConsumer }: { isConsumer: boolean },
): Promise<number> {
  const { schedules, now } = await deps.client.call((store) =>
    store.schedules({ queue, only: "due", limit: PAGE }),
  );
  const setAside = (stored: StoredSchedule): ScheduleChange | [] => {
    if (isConsumer) return withDueAt(stored, null, { blockedAt: now });
    return now - (stored.dueAt ?? now) > LONGEST_UNFIRED ? withDueAt(stored, null) : [];
  };
  const wanted = schedules.flatMap((stored) => changeFor(deps, stored, now) ?? setAside(stored));
  const changes = wanted.slice(0, countFitting(wanted, weigh, MAX_REQUEST_SIZE.changeSchedules));
  if (changes.length > 0)
    await deps.client.call((store) => store.changeSchedules({ queue, changes }));
  return changes.length;
}

function changeFor(
  deps: FiringDeps,
  stored: StoredSchedule,
  now: number,
): ScheduleChange | undefined {
  const { name, queue, revision, isDeclared } = stored;
  try {
    const old = stateOf(stored);
    const definition = isDeclared ? deps.declaredSchedules.specs?.get(name) : old.definition;
    if (definition?.queue !== queue) return undefined;
    const { slots, state } = fired(isDeclared ? redeclared(old, definition, now) : old, now);
    const jobs = slots.map((slot) => jobFor(definition, slot));
    return { name, from: revision, to: recordOf(state, isDeclared), jobs };
  } catch (cause) {
    // Such as a time zone that the host which stored it knows, and this one does not.
    const message = `Schedule ${show(name)} cannot run on this host. ${messageOf(cause)}`;
    deps.reportError(new MillraceError("invalid_option", message, { cause }), queue);
    return withDueAt(stored, now + MINUTE);
  }
}

function weigh({ to, jobs }: ScheduleChange): number {
  return (to?.state.length ?? 0) * (1 + jobs.length);
}
