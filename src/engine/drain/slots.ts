import { MillraceError } from "../../core/errors.ts";
import type { BatchSpec, JobSpec } from "../../core/job/spec.ts";
import { show } from "../../core/support/check.ts";
import type { Clock } from "../../core/support/clock.ts";
import { formatDuration } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { Attempt, type AttemptHost, type Ending } from "./attempt.ts";
import { BatchCall } from "./batch-call.ts";
import type { Budget } from "./budget.ts";
import type { HeldJob } from "./leases.ts";

/** How long an aborted handler gets to clean up before its slot is taken back. */
const CLEANUP_TIME = 250;

/** The attempts that are running. Each ends exactly once, whether or not its handler returns. */
export class Slots {
  /** How many are in use. A batch takes one. */
  taken = 0;
  readonly #host: AttemptHost;
  readonly #clock: Clock;
  readonly #onEnd: (attempt: Attempt, ending: Ending) => void;
  readonly #running = new Map<HeldJob, Attempt>();
  readonly #timer: EarliestTimer;
  #shutdownAt = Infinity;

  constructor(host: AttemptHost, onEnd: (attempt: Attempt, ending: Ending) => void) {
    this.#host = host;
    this.#clock = host.runtime.clock;
    this.#onEnd = onEnd;
    this.#timer = new EarliestTimer(this.#clock, () => this.#enforceDeadlines());
  }

  /** In jobs. */
  get size(): number {
    return this.#running.size;
  }

  get latestDeadline(): number {
    let latest = 0;
    for (const { deadline } of this.#running.values()) latest = Math.max(latest, deadline);
    return latest;
  }

  start(job: HeldJob, spec: JobSpec, now: number, budget: Budget): void {
    this.taken++;
    this.#run(this.#admit(job, spec, now, budget));
  }

  startBatch(jobs: readonly HeldJob[], spec: BatchSpec, now: number, budget: Budget): void {
    this.taken++;
    const batch = new BatchCall(this.#host, spec);
    const attempts = jobs.map((job) => this.#admit(job, spec, now, budget));
    for (const attempt of attempts) {
      attempt.batch = batch;
      batch.expect(attempt);
    }
    for (const attempt of attempts) this.#run(attempt);
  }

  #admit(job: HeldJob, spec: JobSpec, now: number, budget: Budget): Attempt {
    const attempt = new Attempt(job, spec, now, budget);
    this.#running.set(job, attempt);
    this.#timer.fireBy(attempt.deadline);
    return attempt;
  }

  #run(attempt: Attempt): void {
    attempt.run(this.#host).then(
      (returned) => this.#end(attempt, { returned }),
      (threw: unknown) => this.#end(attempt, { threw }),
    );
  }

  abort(job: HeldJob, reason: MillraceError): void {
    const attempt = this.#running.get(job);
    if (!attempt || attempt.abortReason) return;
    attempt.deadline = this.#clock.now() + CLEANUP_TIME;
    this.#timer.fireBy(attempt.deadline);
    attempt.abort(reason);
  }

  shutDownAt(time: number): void {
    this.#shutdownAt = Math.min(this.#shutdownAt, time);
    this.#enforceDeadlines();
  }

  dispose(): void {
    this.#timer.clear();
  }

  #enforceDeadlines(): void {
    const now = this.#clock.now();
    for (const attempt of [...this.#running.values()]) {
      if (attempt.abortReason) {
        if (now >= attempt.deadline) this.#end(attempt, { threw: attempt.abortReason });
        else this.#timer.fireBy(attempt.deadline);
      } else if (now >= attempt.deadline) {
        this.abort(attempt.job, this.#overrun(attempt));
      } else if (now >= this.#shutdownAt) {
        this.abort(attempt.job, new MillraceError("shutdown", "The consumer is shutting down."));
      } else {
        this.#timer.fireBy(Math.min(attempt.deadline, this.#shutdownAt));
      }
    }
  }

  #overrun({ spec, budget, deadline }: Attempt): MillraceError {
    if (deadline < budget.abortsAt) {
      return new MillraceError(
        "timeout",
        `Job ${show(spec.name)} timed out after ${formatDuration(spec.timeout)}. ` +
          "Raise its timeout, or split the work.",
      );
    }
    return new MillraceError(
      "host_limit",
      `Job ${show(spec.name)} was still running close to this host's limit of ` +
        `${formatDuration(budget.limits.host)}, short of its timeout of ${formatDuration(spec.timeout)}. ` +
        "Split it into shorter jobs, or run its queue with work() from millrace/node.",
    );
  }

  #end(attempt: Attempt, ending: Ending): void {
    if (!this.#running.delete(attempt.job)) return;
    const { batch } = attempt;
    batch?.noteEnded(attempt);
    if (!batch || batch.isOver) this.taken--;
    // A handler may return early on seeing its signal, so a return after an abort proves nothing.
    const { abortReason, ending: own = ending } = attempt;
    this.#onEnd(attempt, abortReason && !("committed" in own) ? { threw: abortReason } : own);
  }
}
