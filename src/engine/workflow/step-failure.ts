// What a step's failed attempt adds to its record, and to the log. Handlers and remote workers share it.
import type { MillraceError } from "../../core/errors.ts";
import type { RetryPolicy } from "../../core/job/retry-policy.ts";
import { type Fault, faultOf } from "../../core/job/step-error.ts";
import { decodeMeta } from "../../core/job/view.ts";
import { show } from "../../core/support/check.ts";
import type { Logger, ReportError } from "../../core/support/log.ts";
import { parseKey, type StepRecord } from "../../producer/journal/records.ts";
import type { ClaimedJob } from "../../store/queue.ts";
import { nextTry } from "../next-try.ts";

interface Host {
  deps: { log: Logger; reportError: ReportError };
  queue: string;
  job: Pick<ClaimedJob, "id" | "name" | "meta">;
}

interface FailedStep {
  key: string;
  retry: RetryPolicy;
  attemptsBefore: number;
  /** Another attempt cannot help. */
  isFinal?: boolean;
}

export class StepFailure {
  readonly #host: Host;
  readonly #key: string;
  readonly #attempts: number;
  readonly #delay: number | null;
  /** Absent for a snooze. */
  readonly #fault: Fault | undefined;

  constructor(host: Host, { key, retry, attemptsBefore, isFinal }: FailedStep, error: unknown) {
    const reportError = (fault: MillraceError): void => host.deps.reportError(fault, host.queue);
    const retrier = { label: `step ${show(parseKey(key).name)}`, retry, reportError };
    const { attempts, delay } = nextTry(retrier, attemptsBefore, error);
    this.#host = host;
    this.#key = key;
    this.#attempts = attempts;
    this.#delay = isFinal ? null : delay;
    this.#fault = attempts > attemptsBefore ? faultOf(error) : undefined;
  }

  get willRetry(): boolean {
    return this.#delay !== null;
  }

  fieldsAt(now: number): Partial<StepRecord> {
    return {
      attempts: this.#attempts,
      ...(this.#fault && { error: this.#fault }),
      ...(this.#delay === null ? { end: "failed" } : { until: now + this.#delay }),
    };
  }

  /** Call it once the failure is saved. */
  log(): void {
    if (!this.#fault) return;
    const { deps, queue, job } = this.#host;
    const { kind, name: step } = parseKey(this.#key);
    const fields = {
      jobId: job.id,
      job: job.name,
      queue,
      requestId: decodeMeta(job.meta).requestId,
      step,
      attempt: this.#attempts,
      error: this.#fault.message,
    };
    if (this.willRetry) deps.log.warn("Step failed and will be retried", fields);
    else if (kind === "undo") deps.log.error("Step could not be undone", fields);
    else deps.log.warn("Step failed for good", fields);
  }
}
