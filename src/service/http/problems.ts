// Maps errors to HTTP statuses and RFC 9457 problem responses.
import type { Context } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type ErrorCode, isMillraceError, MillraceError, messageOf } from "../../core/errors.ts";
import { utf8Length } from "../../core/support/bytes.ts";
import type { Logger } from "../../core/support/log.ts";
import { clip } from "../../core/support/words.ts";

const TITLES = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  409: "Conflict",
  413: "Content Too Large",
  429: "Too Many Requests",
  500: "Internal Server Error",
  503: "Service Unavailable",
  504: "Gateway Timeout",
} as const;

const LONGEST_MESSAGE = 2000;

export type Status = keyof typeof TITLES;

const CODES: Record<Status, ErrorCode[]> = {
  400: ["invalid_request", "invalid_option", "invalid_input", "invalid_value", "unknown_job"],
  401: ["unauthenticated"],
  403: ["forbidden"],
  404: ["no_such_route", "job_not_found", "schedule_not_found"],
  405: ["method_not_allowed"],
  409: ["duplicate_job", "wrong_state", "lease_lost", "cancelled", "not_remote"],
  413: ["value_too_large", "workflow_too_large"],
  429: ["rate_limited"],
  500: ["internal"],
  503: [
    "not_configured",
    "missing_binding",
    "service_unavailable",
    "store_unavailable",
    "store_overloaded",
    "schema_too_new",
    "schema_outdated",
  ],
  504: ["request_timeout"],
};

export function statusOf({ code }: MillraceError): Status {
  const [status = 500] = Object.entries(CODES).find(([, codes]) => codes.includes(code)) ?? [];
  return Number(status) as Status;
}

/**
 * The error to show a caller. An unexpected error may hold secrets, so its details go only to the
 * log.
 */
export function toPublicError(error: unknown, log: Logger, requestId: string): MillraceError {
  if (isMillraceError(error, "closed")) {
    return new MillraceError("service_unavailable", "The service is shutting down. Try again.");
  }
  const shown = isMillraceError(error)
    ? error
    : new MillraceError(
        "internal",
        `The service failed. Its log has the cause, under request ${requestId}.`,
      );
  if (statusOf(shown) >= 500 && shown.code !== "not_configured") {
    const { stack, cause } = (error ?? {}) as Partial<Error>;
    const detail = shown === error ? { cause: cause && messageOf(cause) } : { stack };
    log.error("A request failed", {
      requestId,
      code: shown.code,
      error: messageOf(error),
      ...detail,
    });
  }
  // A message may quote the request, as a schema's does for each unknown key.
  if (shown.message.length > LONGEST_MESSAGE) shown.message = clip(shown.message, LONGEST_MESSAGE);
  return shown;
}

/** An RFC 9457 problem. */
export function problemFor(c: Context, error: MillraceError): Response {
  const status = statusOf(error);
  const { code, message: detail } = error;
  const { id, retryAfter } = error as { id?: string; retryAfter?: number };
  if (status === 401) c.header("WWW-Authenticate", "Bearer");
  if (retryAfter !== undefined) c.header("Retry-After", String(retryAfter));
  const requestId: string | undefined = c.get("requestId");
  const problem = {
    type: "about:blank",
    title: TITLES[status],
    status,
    detail,
    code,
    requestId,
    id,
  };
  return sendJson(c, problem, status, "application/problem+json");
}

export function sendJson(
  c: Context,
  value: unknown,
  status: ContentfulStatusCode = 200,
  type = "application/json",
): Response {
  const text = JSON.stringify(value);
  // Set Content-Length, so that the compression middleware can skip small responses.
  return c.body(text, status, { "Content-Type": type, "Content-Length": String(utf8Length(text)) });
}

export function invalidRequest(message: string): MillraceError {
  return new MillraceError("invalid_request", message);
}
