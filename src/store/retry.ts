// Which store faults are retried, how soon and for how long. `callStore` applies the rule to most
// calls. A drain builds each claim anew, so it asks `Outage` itself.
import { isMillraceError, type MillraceError } from "../core/errors.ts";
import { type Clock, sleep, within } from "../core/support/clock.ts";
import { storeUnavailable } from "./unavailable.ts";
import { isUnwritable } from "./unwritable.ts";

export const CALL_TIME_LIMIT = 10_000;
export const LONGEST_RETRY_DELAY = 1000;
const MAX_TRIES = 5;

/** Finished work that would run again if its call were given up. */
export interface UnsavedWork {
  kind: "steps" | "outcomes";
  /** How long to keep trying, in milliseconds. */
  patience: number;
  /** The same, for a store that is full or read-only. */
  patienceIfUnwritable: number;
  /** When the newest of it finished. Patience counts from here if that is after the outage began. */
  finishedAt?: number;
}

/** Nothing but a change of code or schema will end this fault. */
export function isBeyondRetrying(error: MillraceError): boolean {
  return ["schema_too_new", "schema_outdated", "missing_binding", "closed"].includes(error.code);
}

/** 50 ms after the first failure, doubling to a second, each cut by up to half. */
function delayAfter(failures: number): number {
  const delay = Math.min(LONGEST_RETRY_DELAY, 25 * 2 ** failures);
  return Math.round(delay * (1 - Math.random() / 2));
}

/** The rule for a call that carries no finished work. */
function isRetried(error: MillraceError, failures: number): boolean {
  return error.code === "store_unavailable" && failures < MAX_TRIES;
}

function isRetriedToSave(error: MillraceError, unsaved: UnsavedWork): boolean {
  // Retrying adds to an overload, so it is worth it only to keep finished work.
  if (error.code === "store_unavailable" || error.code === "store_overloaded") return true;
  // A step that the database rejects fails its attempt. A rejected outcome has nowhere else to go.
  return unsaved.kind === "outcomes" && !isBeyondRetrying(error);
}

/** An unbroken run of failed store calls. */
export class Outage {
  retryAt = 0;
  readonly #since: number;
  #failures = 0;
  #lastUnwritableAt = 0;

  constructor(since: number) {
    this.#since = since;
  }

  noteFailure(error: MillraceError, now: number): void {
    if (isUnwritable(error)) this.#lastUnwritableAt = now;
    this.retryAt = now + delayAfter(++this.#failures);
  }

  shouldRetry(error: MillraceError, now: number, unsaved?: UnsavedWork): boolean {
    if (!unsaved) return isRetried(error, this.#failures);
    const since = Math.max(this.#since, unsaved.finishedAt ?? 0);
    if (isUnwritable(error)) return now - since <= unsaved.patienceIfUnwritable;
    // Making a store writable often takes a restart, which gets the whole of the usual patience.
    const waited = now - Math.max(since, this.#lastUnwritableAt);
    return isRetriedToSave(error, unsaved) && waited <= unsaved.patience;
  }
}

/** One try, within the time limit. Only ever rejects with a `MillraceError`. */
export async function tryStore<T>(
  clock: Clock,
  call: () => Promise<T>,
  limit = CALL_TIME_LIMIT,
): Promise<T> {
  try {
    return await within(clock, limit, call(), () => {
      throw new Error(`no answer within ${limit / 1000} s`);
    });
  } catch (error) {
    if (isMillraceError(error)) throw error;
    throw storeUnavailable(error);
  }
}

export interface CallOptions {
  /** Asked after each failure, since patience shrinks when a drain is told to stop. */
  unsaved(): UnsavedWork;
  onRetry(error: MillraceError): void;
}

/** Repeats a call for as long as `shouldRetry` allows. Every store call is safe to repeat. */
export async function callStore<T>(
  clock: Clock,
  call: () => Promise<T>,
  shouldRetry = isRetried,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await tryStore(clock, call);
    } catch (error) {
      if (!shouldRetry(error as MillraceError, failures)) throw error;
      await sleep(clock, delayAfter(failures));
    }
  }
}

/** For a call that carries finished work. It stands apart so that a producer does not bundle `Outage`. */
export function callStoreToSave<T>(
  clock: Clock,
  call: () => Promise<T>,
  options: CallOptions,
): Promise<T> {
  const outage = new Outage(clock.now());
  return callStore(clock, call, (error) => {
    outage.noteFailure(error, clock.now());
    const goesOn = outage.shouldRetry(error, clock.now(), options.unsaved());
    if (goesOn) options.onRetry(error);
    return goesOn;
  });
}
