import type { MillraceError } from "../../core/errors.ts";
import { decodeMeta } from "../../core/job/view.ts";
import type { JobError } from "../../core/values/error-record.ts";
import type { Held } from "./leases.ts";
import type { Outcome, OutcomeDeps } from "./outcome-rules.ts";
import { type DrainCounts, emptyCounts } from "./report.ts";

/** Counts and logs the outcomes that the store has accepted, and calls `onFailure` and `onOutcome`. */
export class OutcomeReporter {
  readonly counts: DrainCounts = emptyCounts();
  readonly unknownJobs = new Set<string>();
  readonly #deps: OutcomeDeps;
  readonly #queue: string;
  readonly #deferredNames = new Set<string>();
  readonly #hookCalls = new Set<Promise<void>>();

  constructor(deps: OutcomeDeps, queue: string) {
    this.#deps = deps;
    this.#queue = queue;
  }

  report(outcome: Outcome<Held>): void {
    this.counts[outcome.kind]++;
    if (outcome.kind === "deferred") this.#reportDeferral(outcome);
    else if (outcome.kind === "retried" || outcome.kind === "dead") this.#reportFailure(outcome);
    if (this.#deps.middleware.onOutcome.length > 0) this.#tellMiddleware(outcome);
  }

  async hooksFinished(): Promise<void> {
    await Promise.all(this.#hookCalls);
  }

  #tellMiddleware({ job, kind, error }: Outcome<Held>): void {
    if (!job.times && kind !== "dead") return;
    const { id, name } = job.claimed;
    // Two clocks that disagree can make either negative.
    const times = job.times && {
      waited: Math.max(0, job.times.waited),
      ran: Math.max(0, job.times.ran),
    };
    const outcome = { id, name, queue: this.#queue, outcome: kind, error, times };
    for (const onOutcome of this.#deps.middleware.onOutcome)
      this.#notify("onOutcome", () => onOutcome(outcome));
  }

  #notify(name: string, hook: () => unknown): void {
    const call = this.#deps.hooks.notify(name, hook);
    this.#hookCalls.add(call);
    void call.then(() => this.#hookCalls.delete(call));
  }

  #reportDeferral(outcome: Outcome<Held>): void {
    const [{ name }, error] = [outcome.job.claimed, outcome.error as MillraceError];
    if (this.#deferredNames.has(name)) return;
    this.#deferredNames.add(name);
    if (error.code === "unknown_job") this.unknownJobs.add(name);
    this.#deps.reportError(error, this.#queue);
  }

  #reportFailure({ job, kind, write, error }: Outcome<Held>): void {
    const { log, hooks } = this.#deps;
    const { id, name } = job.claimed;
    const where = { queue: this.#queue, attempt: write.attempts };
    const willRetry = kind === "retried";
    const { message, cause, stack, step, child }: JobError = JSON.parse(write.error ?? "{}");
    const { requestId } = decodeMeta(job.claimed.meta);
    const fields = {
      jobId: id,
      job: name,
      ...where,
      requestId,
      error: message,
      cause,
      step,
      child,
    };
    if (willRetry) log.warn("Job failed and will be retried", fields);
    else log.error("Job is dead", { ...fields, stack });
    if (!hooks.declared.onFailure) return;
    const failure = { id, name, ...where, error, willRetry, env: hooks.env };
    this.#notify("onFailure", () => hooks.declared.onFailure?.(failure));
  }
}
