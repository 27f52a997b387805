// Translates the errors of a libSQL server, and decides which are worth retrying.

import type { MillraceError } from "../../../../src/core/errors.ts";
import { storeUnavailable } from "../../../../src/store/unavailable.ts";
import {
  codeOf,
  isTransientStatus,
  lacksTableFeatures,
  storeClosed,
  storeFailed,
} from "../../../shared/faults.ts";
import { localError } from "../../faults.ts";

const REFUSED = /^(SQL|BLOCKED|ARGS_|AUTH_|RESPONSE_TOO_LARGE)/;

const CURES: Readonly<Record<string, string>> = {
  401: "Check the authToken.",
  403: "Check the authToken.",
  404: "Check the database's URL.",
};

/** Any error that is not a clear refusal by the server may be a network fault, and so is retryable. */
export function translateRemote(error: unknown): MillraceError {
  if (lacksTableFeatures(error)) return storeFailed(error);
  const { status, message } = ((error as Error | undefined)?.cause ?? {}) as Partial<
    Error & { status: number }
  >;
  if (status !== undefined && !isTransientStatus(status)) return storeFailed(error, CURES[status]);
  if (/^Client (is|was manually) closed/.test(message ?? "")) return storeClosed(error);
  if (codeOf(error) === "BLOCKED") return storeFailed(error, "Check the plan's quota.");
  return REFUSED.test(codeOf(error)) ? localError(error) : storeUnavailable(error);
}
