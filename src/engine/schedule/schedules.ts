import { MillraceError } from "../../core/errors.ts";
import { checkQueueName } from "../../core/job/names.ts";
import { checkInteger, checkOptions, show } from "../../core/support/check.ts";
import type { Enqueued } from "../../producer/enqueue-types.ts";
import { deliver } from "../../producer/store-jobs.ts";
import type { Runtime } from "../consumers.ts";
import { addDeclared } from "./declared.ts";
import { checkScheduleName, jobFor, resolveSchedule, type ScheduleOptions } from "./definition.ts";
import { redefined, stateOf, withPause } from "./state.ts";
import { type Edit, editSchedule, findSchedule, readSchedules } from "./storage.ts";
import { type Schedule, showEdit, showStored } from "./view.ts";

export interface ScheduleListOptions {
  queue?: string;
  /** From 1 to 200. Default 100. */
  limit?: number;
  /** The `cursor` of the page before. */
  cursor?: string | null;
}

export interface SchedulePage {
  /** By name. */
  schedules: Schedule[];
  /** `null` on the last page. */
  cursor: string | null;
}

export interface Schedules {
  /** Creates a schedule, or changes the one of that name. A run that is due is not pushed back. */
  upsert(options: ScheduleOptions): Promise<Schedule>;
  get(name: string): Promise<Schedule | null>;
  list(options?: ScheduleListOptions): Promise<SchedulePage>;
  /** Returns `false` if there was none. The jobs that it has made stay. */
  remove(name: string): Promise<boolean>;
  pause(name: string): Promise<Schedule>;
  /** Goes on from the next slot. */
  resume(name: string): Promise<Schedule>;
  /** Enqueues a run whose slot is the present, even while paused. The other slots do not move. */
  runNow(name: string): Promise<Enqueued>;
}

export function createSchedules(runtime: Runtime): Schedules {
  const setPaused = async (name: string, isPaused: boolean): Promise<Schedule> => {
    await addDeclared(runtime);
    const { after } = await editSchedule(runtime, checkScheduleName(name), (old, now) => {
      if (!old) throw scheduleNotFound(name);
      return { ...old, state: withPause(old.state, isPaused, now) };
    });
    return showEdit(after as Edit);
  };
  return {
    upsert: (options) => upsert(runtime, options),
    async get(name) {
      await addDeclared(runtime);
      const [stored] = (await findSchedule(runtime, checkScheduleName(name))).schedules;
      return stored ? showStored(stored) : null;
    },
    list: (options = {}) => list(runtime, options),
    async remove(name) {
      refuseDeclared(runtime, checkScheduleName(name));
      return (await editSchedule(runtime, name, () => undefined)).before !== undefined;
    },
    pause: (name) => setPaused(name, true),
    resume: (name) => setPaused(name, false),
    async runNow(name) {
      await addDeclared(runtime);
      const { schedules, now } = await findSchedule(runtime, checkScheduleName(name));
      if (!schedules[0]) throw scheduleNotFound(name);
      const job = jobFor(stateOf(schedules[0]).definition, now);
      return (await runtime.hold(() => deliver(runtime, [job])))[0] as Enqueued;
    },
  };
}

async function upsert(runtime: Runtime, options: ScheduleOptions): Promise<Schedule> {
  const definition = resolveSchedule(options, runtime.config.specs);
  const { name } = definition;
  refuseDeclared(runtime, name);
  const { after } = await editSchedule(runtime, name, (old, now) => ({
    state: redefined(old?.state, definition, now),
    isDeclared: false,
  }));
  return showEdit(after as Edit);
}

async function list(runtime: Runtime, options: ScheduleListOptions): Promise<SchedulePage> {
  checkOptions(options, ["queue", "limit", "cursor"], "schedules.list()");
  const { queue, cursor = null } = options;
  const limit = checkInteger(options.limit ?? 100, "limit", 1, 200);
  await addDeclared(runtime);
  const { schedules } = await readSchedules(runtime, {
    queue: queue === undefined ? undefined : checkQueueName(queue),
    after: cursor === null ? undefined : checkScheduleName(cursor),
    limit: limit + 1,
  });
  const page = schedules.slice(0, limit).map(showStored);
  return { schedules: page, cursor: schedules.length > limit ? (page.at(-1)?.name ?? null) : null };
}

function refuseDeclared({ config }: Runtime, name: string): void {
  if (!config.schedules?.has(name)) return;
  const message = `Schedule ${show(name)} is declared in code. Change or remove it there, or pause it.`;
  throw new MillraceError("invalid_option", message);
}

export function scheduleNotFound(name: string): MillraceError {
  const message = `There is no schedule ${show(name)}. List the schedules to see those that there are.`;
  return new MillraceError("schedule_not_found", message);
}
