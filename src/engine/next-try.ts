// The retry rule for jobs and steps: whether a failed attempt is tried again, and after how long.

import { isMillraceError, MillraceError, messageOf } from "../core/errors.ts";
import { type RetryPolicy, retryDelay } from "../core/job/retry-policy.ts";
import type { RetryAfterError, Snooze } from "../core/job/throwables.ts";
import { parseDuration } from "../core/support/duration.ts";

/** A job or a step. */
export interface Retrier {
  /** Names it, for a message. */
  label: string;
  retry: RetryPolicy;
  reportError(error: MillraceError): void;
}

export interface NextTry {
  /** The new count of finished attempts. A snooze leaves it as it was. */
  attempts: number;
  /** `null` if there is to be no next try. */
  delay: number | null;
}

// Never retried. A step that has failed for good would fail again on every replay.
const FINAL_CODES = ["permanent", "step_failed", "workflow_too_large"] as const;

const finalErrors = new WeakSet<MillraceError>();

/** Keeps a job or step that throws this error from being tried again. */
export function markFinal(error: MillraceError): void {
  finalErrors.add(error);
}

export function nextTry(retrier: Retrier, attemptsBefore: number, error: unknown): NextTry {
  const snooze = delayAskedBy(error, "snooze");
  if (snooze !== undefined) return { attempts: attemptsBefore, delay: snooze };
  const attempts = attemptsBefore + 1;
  const isFinal =
    finalErrors.has(error as MillraceError) ||
    FINAL_CODES.some((code) => isMillraceError(error, code));
  const isLast = isFinal || attempts >= retrier.retry.attempts;
  return { attempts, delay: isLast ? null : delayAfter(retrier, attempts, error) };
}

/** One with no valid delay counts as any other error. The store would refuse it, and all outcomes sent with it. */
function delayAskedBy(error: unknown, code: "snooze" | "retry_after"): number | undefined {
  if (!isMillraceError(error, code)) return undefined;
  try {
    return parseDuration((error as Snooze | RetryAfterError).delay, "delay");
  } catch {
    return undefined;
  }
}

function delayAfter(
  { label, retry, reportError }: Retrier,
  attempts: number,
  error: unknown,
): number {
  const asked = delayAskedBy(error, "retry_after");
  if (asked !== undefined) return asked;
  try {
    return retryDelay(retry, attempts, error);
  } catch (cause) {
    const message = `The backoff function of ${label} failed, so exponential backoff was used: ${messageOf(cause)}`;
    reportError(new MillraceError("hook_failed", message, { cause }));
    return retryDelay({ ...retry, backoff: "exponential" }, attempts, error);
  }
}
