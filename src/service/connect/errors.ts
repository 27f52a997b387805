// Maps Millrace errors to Connect errors.
import { Code, ConnectError } from "@connectrpc/connect";
import type { MillraceError } from "../../core/errors.ts";
import { type Status, statusOf } from "../http/problems.ts";

const CODES: Record<Status, Code> = {
  400: Code.InvalidArgument,
  401: Code.Unauthenticated,
  403: Code.PermissionDenied,
  404: Code.NotFound,
  405: Code.Unimplemented,
  409: Code.FailedPrecondition,
  413: Code.InvalidArgument,
  429: Code.ResourceExhausted,
  500: Code.Internal,
  503: Code.Unavailable,
  504: Code.DeadlineExceeded,
};

export function toConnectError(error: MillraceError, tooLarge = CODES[413]): ConnectError {
  const status = statusOf(error);
  const { retryAfter } = error as { retryAfter?: number };
  const metadata = {
    "millrace-code": error.code,
    ...(retryAfter && { "retry-after": `${retryAfter}` }),
  };
  return new ConnectError(error.message, status === 413 ? tooLarge : CODES[status], metadata);
}
