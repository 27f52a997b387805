// Keeps a quiet `Consume` stream from being dropped as idle.
import type { Clock } from "../../core/support/clock.ts";
import { HEARTBEAT } from "../heartbeat.ts";

/** Yields the source's items, and `undefined` whenever it has been quiet for a heartbeat. */
export async function* withHeartbeats<Item>(
  clock: Clock,
  open: (signal: AbortSignal) => AsyncGenerator<Item, void>,
  signal: AbortSignal,
): AsyncGenerator<Item | undefined, void> {
  // A generator cannot be closed while it waits, so it is first told to stop waiting.
  const leaving = new AbortController();
  const leave = (): void => leaving.abort();
  signal.addEventListener("abort", leave);
  if (signal.aborted) leave();
  const source = open(leaving.signal);
  let cancel = (): void => {};
  try {
    for (let next = source.next(); ; ) {
      const beat = new Promise<undefined>((resolve) => {
        cancel = clock.setTimer(HEARTBEAT, () => resolve(undefined));
      });
      const outcome = await Promise.race([next, beat]);
      cancel();
      if (outcome?.done) return;
      yield outcome?.value;
      if (outcome) next = source.next();
    }
  } finally {
    cancel();
    signal.removeEventListener("abort", leave);
    leave();
    await source.return();
  }
}
