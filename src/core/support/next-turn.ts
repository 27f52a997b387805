// Taken now, so that a test's fake timers cannot stall it.
const schedule: (callback: () => void) => unknown =
  globalThis.setImmediate ?? globalThis.setTimeout;

/** Resolves on the next turn of the event loop, once every pending promise has had its go. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => schedule(resolve));
}
