import { nextTurn } from "../../src/core/support/next-turn.ts";
import { isBusy, localError } from "./faults.ts";

// We poll for locks, because SQLite's busy timeout would block the event loop, and with it any app
// transaction in this process that holds the lock. setTimeout is captured at load, so that a test's
// fake timers cannot stall the polling.
const LOCK_WAIT = 1000;
const LONGEST_PAUSE = 16;
const realTimeout = globalThis.setTimeout;

/** Runs a batch on a database in this process, trying again for a second while it is locked. */
export async function waitForLock<T>(runBatch: () => T | Promise<T>): Promise<T> {
  // Local clients work synchronously. Without a turn of the event loop between calls, a busy drain
  // would starve timers and signals, and libsql's finished statements would never be freed. It also
  // means that no two batches in this process are ever under way together.
  await nextTurn();
  for (let waited = 0, pause = 1; ; waited += pause, pause = Math.min(pause * 2, LONGEST_PAUSE)) {
    try {
      return await runBatch();
    } catch (error) {
      if (!isBusy(error) || waited >= LOCK_WAIT) throw localError(error);
      await new Promise((resolve) => realTimeout(resolve, pause));
    }
  }
}
