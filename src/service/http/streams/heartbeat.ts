import type { Clock } from "../../../core/support/clock.ts";
import { HEARTBEAT } from "../../heartbeat.ts";

/** Calls `beat` at each heartbeat. Returns a function that stops it. */
export function onHeartbeat(clock: Clock, beat: () => void): () => void {
  const next = (): (() => void) =>
    clock.setTimer(HEARTBEAT, () => {
      cancel = next();
      beat();
    });
  let cancel = next();
  return () => cancel();
}
