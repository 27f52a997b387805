// Builds and classifies the database errors that every driver reports.

import { MillraceError, messageOf } from "../../src/core/errors.ts";
import { NEW_ENGINE_CURE } from "../../src/store/inspect.ts";
import { cureIfFull } from "../../src/store/unwritable.ts";

/** The error for an operation that the database refused, and would again. `cure` is a sentence of advice. */
export function storeFailed(cause: unknown, cure = ""): MillraceError {
  const detail = messageOf(cause).replace(/\.$/, "");
  const ifFull = cureIfFull(cause);
  const advice = ifFull ? `${ifFull}.` : lacksTableFeatures(cause) ? NEW_ENGINE_CURE : cure;
  const message = `The database refused an operation: ${detail}. ${advice}`;
  return new MillraceError("store_failed", message.trimEnd(), { cause });
}

/** Whether this is how Turso's new engine refuses the SQLite schema. */
export function lacksTableFeatures(error: unknown): boolean {
  return /(WITHOUT ROWID|generated columns).*(experimental|not supported)/i.test(messageOf(error));
}

/** The error for a client that has been closed, which stops consumers. */
export function storeClosed(cause?: unknown): MillraceError {
  const message = "The database client has been closed. Create a new store.";
  return new MillraceError("closed", message, { cause });
}

export function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === "string" ? code : "";
}

/** Whether a request that failed with this HTTP status is worth retrying. */
export function isTransientStatus(status: number): boolean {
  return status === 408 || status === 429 || (status >= 500 && status !== 507);
}

/** A driver's call that rejects only with Millrace errors. */
export function translating<Args extends unknown[], Result>(
  call: (...args: Args) => Result | Promise<Result>,
  translate: (error: unknown) => MillraceError,
): (...args: Args) => Promise<Result> {
  return async (...args) => {
    try {
      return await call(...args);
    } catch (error) {
      throw translate(error);
    }
  };
}
