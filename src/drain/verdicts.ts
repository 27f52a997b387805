import { messageFor } from "../client/outbox.ts";
import { keepUnsuccessfulFor, type QueueSettings } from "../client/queue-settings.ts";
import type { Runtime } from "../client/runtime.ts";
import { isMillraceError, MillraceError, messageOf } from "../errors.ts";
import { deadLetterFor } from "../job/dead-letter.ts";
import { retryDelay } from "../job/retry-policy.ts";
import type { JobSpec } from "../job/spec.ts";
import type { RetryAfterError, Snooze } from "../job/throwables.ts";
import type { Ack, Retry } from "../store/queue.ts";
import { show } from "../support/check.ts";
import { HOUR, SECOND } from "../support/duration.ts";
import { encodeError } from "../values/error-record.ts";
import { encodeValue } from "../values/json.ts";
import type { Attempt } from "./attempt.ts";
import type { HeldJob } from "./leases.ts";
import type { Ending } from "./slots.ts";

type RetryKind = "retried" | "snoozed" | "deferred" | "handedBack";

/** What is to become of a held job, and the write that makes it so. */
export type Outcome = { job: HeldJob; error?: unknown; timesSent?: number } & (
  | { kind: Ack["state"]; write: Ack }
  | { kind: RetryKind; write: Retry }
);

/** Turns what happened to a job into its outcome. Every rule on retrying and dying is here. */
export class Verdicts {
  readonly #runtime: Runtime;
  readonly #settings: QueueSettings;

  constructor(runtime: Runtime, settings: QueueSettings) {
    this.#runtime = runtime;
    this.#settings = settings;
  }

  ended(attempt: Attempt, ending: Ending): Outcome {
    if ("threw" in ending) return this.#threw(attempt, ending.threw);
    // `return new Snooze(…)` can only mean one thing.
    if (isMillraceError(ending.returned)) return this.#threw(attempt, ending.returned);
    const { job, spec } = attempt;
    let result: string | null;
    try {
      result = encodeValue(ending.returned, "result");
    } catch (error) {
      // The work is done, and doing it again would give the same result.
      return this.#dead(job, spec, error);
    }
    const write = ack(job, "succeeded", this.#untilArchived(this.#keepFor(job, spec)));
    write.result = result;
    return { job, kind: "succeeded", write };
  }

  /** `delay` is for a job that must keep clear of this consumer for a while. */
  handedBack(job: HeldJob, delay: number | null = null): Outcome {
    return { job, kind: "handedBack", write: retry(job, delay) };
  }

  /** During a deploy the name will be known within seconds; a misspelt one never will. */
  unknown(job: HeldJob, storeNow: number): Outcome {
    const age = storeNow - job.claimed.enqueuedAt;
    const delay = Math.min(Math.max(Math.round(age / 2), 5 * SECOND), HOUR);
    return { job, kind: "deferred", write: retry(job, delay) };
  }

  convicted(job: HeldJob, spec: JobSpec): Outcome {
    const error = new MillraceError(
      "crashed",
      `Job ${show(spec.name)} lost its lease ${job.claimed.lostLeases} times in a row, even when run ` +
        "alone. It seems to crash or freeze its consumer, or to exceed the host's memory or CPU " +
        "limit. Fix or split the job, or lengthen the queue's lease, then retry it.",
    );
    return this.#dead(job, spec, error);
  }

  expired(job: HeldJob, spec: JobSpec | undefined): Outcome {
    const { name, expiresAt = 0, attempts } = job.claimed;
    const error = new MillraceError(
      "expired",
      `Job ${show(name)} expired at ${new Date(expiresAt).toISOString()}, before it could ` +
        `${attempts > 0 ? "be tried again" : "start"}.`,
    );
    return this.#dead(job, spec, error, attempts);
  }

  #threw(attempt: Attempt, error: unknown): Outcome {
    const { job, spec } = attempt;
    if (attempt.abortReason?.code === "shutdown") return this.handedBack(job);
    if (isMillraceError(error, "snooze")) {
      const write = { ...retry(job, (error as Snooze).delay), lostLeases: 0 };
      return { job, kind: "snoozed", write };
    }
    const attempts = job.claimed.attempts + 1;
    const isFinal = attempt.hasBadInput || isMillraceError(error, "permanent");
    if (isFinal || attempts >= spec.retry.attempts) return this.#dead(job, spec, error);
    const write: Retry = {
      ...retry(job, this.#delay(spec, attempts, error)),
      attempts,
      lostLeases: 0,
      error: encodeError(error, attempts, this.#runtime.clock.now()),
    };
    return { job, kind: "retried", write, error };
  }

  #delay(spec: JobSpec, attempts: number, error: unknown): number {
    if (isMillraceError(error, "retry_after")) return (error as RetryAfterError).delay;
    try {
      return retryDelay(spec.retry, attempts, error);
    } catch (cause) {
      const message =
        `The backoff function of job ${show(spec.name)} failed, ` +
        `so exponential backoff was used: ${messageOf(cause)}`;
      const fault = new MillraceError("hook_failed", message, { cause });
      this.#runtime.reportError(fault, this.#settings.queue);
      return retryDelay({ ...spec.retry, backoff: "exponential" }, attempts, error);
    }
  }

  #dead(
    job: HeldJob,
    spec: JobSpec | undefined,
    error: unknown,
    attempts = job.claimed.attempts + 1,
  ): Outcome {
    const { queue, keepDeadFor, deadLetter } = this.#settings;
    const keepFor = keepUnsuccessfulFor(spec?.keepDeadFor ?? keepDeadFor, this.#keepFor(job, spec));
    const stored = encodeError(error, attempts, this.#runtime.clock.now());
    const write = { ...ack(job, "dead", this.#untilArchived(keepFor)), attempts, error: stored };
    const target = spec?.deadLetter ?? deadLetter;
    const letter = target && deadLetterFor(target, { job: job.claimed, queue, error: stored });
    if (letter) write.sends = [messageFor(letter)];
    return { job, kind: "dead", write, error };
  }

  #keepFor(job: HeldJob, spec: JobSpec | undefined): number {
    return job.claimed.keepFor ?? spec?.keepFor ?? this.#settings.keepFor;
  }

  /** A job that its ack deleted would never reach the archive. */
  #untilArchived(keepFor: number): number {
    return keepFor === 0 && this.#runtime.config.hooks.onArchive ? 1 : keepFor;
  }
}

function ack({ claimed, lease, progress }: HeldJob, state: Ack["state"], keepFor: number): Ack {
  const attempts = claimed.attempts + 1;
  return { id: claimed.id, lease, progress, state, attempts, result: null, error: null, keepFor };
}

function retry({ claimed, lease, progress }: HeldJob, delay: number | null): Retry {
  const { id, attempts, lostLeases } = claimed;
  return { id, lease, progress, delay, attempts, lostLeases, error: null };
}
