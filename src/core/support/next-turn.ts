import { builtinModule, isOnWorkers } from "./platform.ts";

interface Timers {
  scheduler?: { yield?(): Promise<void> };
}

// Fake timers leave this alone, even those that a test installs before its imports.
const scheduler = isOnWorkers()
  ? undefined
  : builtinModule<Timers>("node:timers/promises")?.scheduler;

// Taken now, so that a test's fake timers cannot stall it.
const schedule: (callback: () => void) => unknown =
  globalThis.setImmediate ?? globalThis.setTimeout;

/** Resolves on the next turn of the event loop, once every pending promise has had its go. */
export function nextTurn(): Promise<void> {
  return scheduler?.yield?.() ?? new Promise((resolve) => schedule(resolve));
}
