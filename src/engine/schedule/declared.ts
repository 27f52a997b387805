import type { StoredSchedule } from "../../store/schedules.ts";
import type { Runtime } from "../consumers.ts";
import type { ScheduleSpec } from "./definition.ts";
import { redefined, stateOf } from "./state.ts";
import { applyChange, editSchedule, readSchedules } from "./storage.ts";

const PAGE = 200;
const syncs = new WeakMap<Runtime, Promise<void>>();

/** Makes the store's declared schedules, on the queues that this mill names, those of its code. */
export async function syncDeclared(runtime: Runtime): Promise<void> {
  const { schedules: declared, queueNames } = runtime.config;
  if (!declared) return;
  const stored = await readDeclared(runtime);
  for (const definition of declared.values()) {
    const [own, other] = stored.filter(({ name }) => name === definition.name);
    if (!own || other || !isInStep(own, definition)) await declare(runtime, definition);
  }
  for (const each of stored) {
    const { name, queue, revision } = each;
    // A pause has to outlast a rolling deploy, in which the old code may sweep last.
    if (declared.has(name) || !queueNames.includes(queue) || stateOf(each).isPaused) continue;
    await applyChange(runtime, queue, { name, from: revision, to: null });
    runtime.log.info("Deleted a schedule that this mill does not declare", {
      schedule: name,
      queue,
    });
  }
  syncs.set(runtime, Promise.resolve());
}

/** The same, unless this mill has done it before. */
export function syncDeclaredOnce(runtime: Runtime): Promise<void> {
  const sync =
    syncs.get(runtime) ??
    syncDeclared(runtime).catch((error: unknown) => {
      syncs.delete(runtime);
      throw error;
    });
  syncs.set(runtime, sync);
  return sync;
}

/** Stores only those that are missing, so that looking from an older checkout changes nothing. */
export async function addDeclared(runtime: Runtime): Promise<void> {
  const { schedules: declared } = runtime.config;
  if (!declared?.size) return;
  const stored = new Set((await readDeclared(runtime)).map(({ name }) => name));
  for (const definition of declared.values()) {
    if (!stored.has(definition.name)) await declare(runtime, definition);
  }
}

async function declare(runtime: Runtime, definition: ScheduleSpec): Promise<void> {
  await editSchedule(runtime, definition.name, (old, now) => ({
    state: redefined(old?.state, definition, now),
    isDeclared: true,
  }));
}

function isInStep(stored: StoredSchedule, definition: ScheduleSpec): boolean {
  const state = stateOf(stored);
  const isSetAside = stored.dueAt === null && !state.isPaused;
  return !isSetAside && JSON.stringify(state.definition) === JSON.stringify(definition);
}

async function readDeclared(runtime: Runtime): Promise<StoredSchedule[]> {
  const all: StoredSchedule[] = [];
  for (;;) {
    const request = { only: "declared", after: all.at(-1)?.name, limit: PAGE } as const;
    const { schedules } = await readSchedules(runtime, request);
    all.push(...schedules);
    if (schedules.length < PAGE) return all;
  }
}
