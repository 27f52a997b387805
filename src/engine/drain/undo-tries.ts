// How often undoing is tried, and when it goes on without the middleware that keeps it from starting.
import { isMillraceError } from "../../core/errors.ts";
import { encodeError } from "../../core/values/error-record.ts";
import type { Death } from "../../producer/journal/records.ts";
import type { Held } from "./leases.ts";

/** A dead job has no attempts left, so undoing has some of its own. */
export const TRIES_TO_UNDO = 10;

/** Which of them this is, from 1. */
export function undoTry({ claimed }: Held, death: Death): number {
  return claimed.attempts + 2 - JSON.parse(death.error).attempt;
}

/** Whether middleware that threw this would do so again: it says so, or the run died of the same. */
export function wouldRecur(error: unknown, death: Death): boolean {
  const [now, before] = [encodeError(error, 0, 0), death.error].map((each) => JSON.parse(each));
  return isMillraceError(error, "permanent") || now.message === before.message;
}
