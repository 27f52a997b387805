// Translates libsql errors into Millrace errors, and decides which are worth retrying.

import { isMillraceError, type MillraceError } from "../../../../src/core/errors.ts";
import { storeUnavailable } from "../../../../src/store/unavailable.ts";
import { codeOf, isTransientStatus, storeClosed, storeFailed } from "../../../shared/faults.ts";

const BUSY = /^(SQLITE_(BUSY|LOCKED|PROTOCOL)|TRANSACTION_(ACTIVE|TIMEOUT))/;
const REFUSED = /^(SQL|BLOCKED|ARGS_|AUTH_|RESPONSE_TOO_LARGE)/;

const CURES: Readonly<Record<string, string>> = {
  SQLITE_NOTADB: "Check the path of the file.",
  BLOCKED: "Check the plan's quota.",
  401: "Check the authToken.",
  403: "Check the authToken.",
  404: "Check the database's URL.",
};

const LOCKED_CURE = "A transaction holds the write lock; if it is your own, pass it as tx";

export function isBusy(error: unknown): boolean {
  return BUSY.test(codeOf(error));
}

export function translateLocal(error: unknown): MillraceError {
  if (isMillraceError(error)) return error;
  const code = codeOf(error);
  if (isBusy(error)) return storeUnavailable(error, LOCKED_CURE);
  if (code === "CLIENT_CLOSED") return storeClosed(error);
  return storeFailed(error, CURES[code]);
}

/** Any error that is not a clear refusal by the server may be a network fault, and so is retryable. */
export function translateRemote(error: unknown): MillraceError {
  const { status, message } = ((error as Error | undefined)?.cause ?? {}) as Partial<
    Error & { status: number }
  >;
  if (status !== undefined && !isTransientStatus(status)) return storeFailed(error, CURES[status]);
  if (/^Client (is|was manually) closed/.test(message ?? "")) return storeClosed(error);
  return REFUSED.test(codeOf(error)) ? translateLocal(error) : storeUnavailable(error);
}
