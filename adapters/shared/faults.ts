// Builds and classifies the database errors that every driver reports.

import { MillraceError, messageOf } from "../../src/core/errors.ts";

export function storeFailed(cause: unknown, cure = ""): MillraceError {
  const detail = messageOf(cause).replace(/\.$/, "");
  const message = `The database refused an operation: ${detail}. ${cure}`;
  return new MillraceError("store_failed", message.trimEnd(), { cause });
}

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
