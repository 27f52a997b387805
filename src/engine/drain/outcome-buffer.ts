import { decodeMeta } from "../../core/job/view.ts";
import { countFitting } from "../../core/support/slices.ts";
import type { JobError } from "../../core/values/error-record.ts";
import { Timings } from "../../store/timings.ts";
import type { Runtime } from "../consumers.ts";
import type { Held } from "./leases.ts";
import { type Outcome, unknownJob } from "./outcome-rules.ts";
import { type DrainCounts, emptyCounts } from "./report.ts";

// In characters: inside every store's request limit, and a bound on the results held in memory.
export const CALL_WEIGHT = 4_000_000;

/** Outcomes on their way to the store, and the account of those that have arrived. */
export class Outcomes {
  readonly counts: DrainCounts = emptyCounts();
  /** Of the runs that have ended since the last trip. */
  readonly timings: Timings = new Timings();
  readonly unknownJobs = new Set<string>();
  /** When the oldest unsent outcome came about. */
  since = Infinity;
  latestAt = 0;
  readonly #runtime: Runtime;
  readonly #queue: string;
  #pending: Outcome[] = [];
  readonly #hookCalls = new Set<Promise<void>>();
  /** Counts those on a trip too. */
  #weight = 0;

  constructor(runtime: Runtime, queue: string) {
    this.#runtime = runtime;
    this.#queue = queue;
  }

  get size(): number {
    return this.#pending.length;
  }

  get fillACall(): boolean {
    return this.#weight >= CALL_WEIGHT;
  }

  add(outcome: Outcome, now: number): void {
    this.#pending.push(outcome);
    this.#weight += weigh(outcome);
    this.since = Math.min(this.since, now);
    this.latestAt = now;
  }

  /** As many as fit in a call. Each batch must end in `arrived` or `putBack`. */
  take(now: number): Outcome[] {
    const batch = this.#pending.splice(0, countFitting(this.#pending, weigh, CALL_WEIGHT));
    this.since = this.#pending.length > 0 ? now : Infinity;
    return batch;
  }

  arrived(batch: readonly Outcome[]): void {
    for (const outcome of batch) this.#weight -= weigh(outcome);
  }

  putBack(batch: readonly Outcome[], takenAt: number): void {
    this.#pending = [...batch, ...this.#pending];
    if (batch.length > 0) this.since = Math.min(this.since, takenAt);
  }

  accepted(outcome: Outcome<Held>): void {
    this.counts[outcome.kind]++;
    if (outcome.kind === "deferred") this.#reportUnknown(outcome.job.claimed.name);
    else if (outcome.kind === "retried" || outcome.kind === "dead") this.#reportFailure(outcome);
  }

  async hooksFinished(): Promise<void> {
    await Promise.all(this.#hookCalls);
  }

  #reportUnknown(name: string): void {
    if (this.unknownJobs.has(name)) return;
    this.unknownJobs.add(name);
    this.#runtime.reportError(unknownJob(name), this.#queue);
  }

  #reportFailure({ job, kind, write, error }: Outcome<Held>): void {
    const { log, config, env } = this.#runtime;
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
    if (!config.hooks.onFailure) return;
    const failure = { id, name, ...where, error, willRetry, env };
    const call = this.#runtime.notify("onFailure", () => config.hooks.onFailure?.(failure));
    this.#hookCalls.add(call);
    void call.then(() => this.#hookCalls.delete(call));
  }
}

function weigh({ write }: Outcome): number {
  let weight = 100 + (write.error?.length ?? 0) + (write.progress?.length ?? 0);
  if (!("result" in write)) return weight;
  if (write.sends) for (const { body } of write.sends) weight += 100 + body.length;
  return weight + (write.result?.length ?? 0);
}
