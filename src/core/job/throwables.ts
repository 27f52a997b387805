// What a handler throws to choose how its attempt ends.
import { MillraceError } from "../errors.ts";
import { type Duration, formatDuration, parseDuration } from "../support/duration.ts";
import { parseRetryAfter } from "../support/retry-after.ts";

/** Throw from a handler when trying again cannot help. The job goes `dead` at once. */
export class PermanentError extends MillraceError {
  override name = "PermanentError";

  constructor(message = "The job failed permanently.", options?: ErrorOptions) {
    super("permanent", message, options);
  }
}

/** Throw from a handler to fail this attempt and choose the exact wait before the next. */
export class RetryAfterError extends MillraceError {
  override name = "RetryAfterError";
  /** Milliseconds. */
  readonly delay: number;

  /** `when` is a duration, a `Date`, or a `Retry-After` header: whole seconds or an HTTP date. */
  constructor(when: Duration | Date, message?: string, options?: ErrorOptions) {
    const ms = parseDuration(asDuration(when), "The delay of a RetryAfterError");
    super("retry_after", message ?? `Asked to be retried after ${formatDuration(ms)}.`, options);
    this.delay = ms;
  }
}

function asDuration(when: Duration | Date): Duration {
  if (when instanceof Date) return Math.max(0, when.getTime() - Date.now());
  return (typeof when === "string" ? parseRetryAfter(when) : undefined) ?? when;
}

/** Throw from a handler to run again later. It is not a failure, and costs no attempt. */
export class Snooze extends MillraceError {
  override name = "Snooze";
  /** Milliseconds. */
  readonly delay: number;

  constructor(delay: Duration) {
    const ms = parseDuration(delay, "The delay of a Snooze");
    super("snooze", `Snoozed for ${formatDuration(ms)}.`);
    this.delay = ms;
  }
}
