// How much a run can hold of signals.
import { MillraceError } from "../../core/errors.ts";
import { formatBytes } from "../../core/support/bytes.ts";
import { weightOfBytes } from "./letters.ts";

export const MAX_SIGNAL_BYTES = 16 * 1024 * 1024;
/** Large signals may not take the last of that room, so they cannot shut out a small one that is awaited. */
const ROOM_FOR_SMALL_SIGNALS = 512 * 1024;
const LARGEST_SMALL_SIGNAL = 4096;

/** The most mail that a job may have once it has taken a signal with this value, as stored. */
export function maxMailFor(stored: string | null): number {
  const isSmall = (stored?.length ?? 0) <= LARGEST_SMALL_SIGNAL;
  return weightOfBytes(MAX_SIGNAL_BYTES - (isSmall ? 0 : ROOM_FOR_SMALL_SIGNALS));
}

export function tooManySignals(id: string): MillraceError {
  return new MillraceError(
    "workflow_too_large",
    `Job ${id} has no room for this signal: a run holds ${formatBytes(MAX_SIGNAL_BYTES)} of them, read or not. ` +
      "The signal was not stored, and the run goes on. Send a reference to large data, or have the " +
      "run call ctx.continueAs(), which drops the signals that it has read.",
  );
}
