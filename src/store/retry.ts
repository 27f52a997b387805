import { isMillraceError, MillraceError, messageOf } from "../core/errors.ts";
import { type Clock, sleep, within } from "../core/support/clock.ts";

export const CALL_TIME_LIMIT = 10_000;
export const MAX_TRIES = 5;

export function isTransient(error: MillraceError): boolean {
  return error.code === "store_unavailable";
}

/** Nothing but a change of code or schema will end this fault. */
export function isBeyondRetrying(error: MillraceError): boolean {
  return ["schema_too_new", "schema_outdated", "missing_binding", "closed"].includes(error.code);
}

/** 50 ms after the first failure, doubling to a second, each cut by up to half. */
export function delayAfterFailures(failures: number): number {
  return Math.round(Math.min(1000, 25 * 2 ** failures) * (1 - Math.random() / 2));
}

/** One try, within the time limit. Only ever rejects with a `MillraceError`. */
export async function tryStore<T>(clock: Clock, call: () => Promise<T>): Promise<T> {
  try {
    return await within(clock, CALL_TIME_LIMIT, call(), () => {
      throw new Error(`no answer within ${CALL_TIME_LIMIT / 1000} s`);
    });
  } catch (error) {
    if (isMillraceError(error)) throw error;
    throw storeUnavailable(error);
  }
}

/** Repeats a call through transient faults. Every store call is safe to repeat. */
export async function callStore<T>(clock: Clock, call: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await tryStore(clock, call);
    } catch (error) {
      if (tries === MAX_TRIES || !isTransient(error as MillraceError)) throw error;
      await sleep(clock, delayAfterFailures(tries));
    }
  }
}

export function storeUnavailable(
  cause: unknown,
  cure = "Check that it is up and try again",
): MillraceError {
  return new MillraceError(
    "store_unavailable",
    `The store is unavailable: ${describe(cause)}. ${cure}; a write may or may not have been stored.`,
    { cause },
  );
}

// A failed fetch says only "fetch failed", and keeps the reason a level or two down.
function describe(error: unknown): string {
  type Wrapper = { cause?: unknown; sourceError?: Wrapper } | undefined;
  const said = messageOf(error);
  const reason = ((error as Wrapper)?.sourceError ?? (error as Wrapper))?.cause;
  return reason && said.endsWith("fetch failed") ? `${said} (${messageOf(reason)})` : said;
}
