// Runs attempts up to the concurrency, and enforces their timeouts.
import { MillraceError } from "../../core/errors.ts";
import type { BatchSpec, JobSpec } from "../../core/job/spec.ts";
import { show } from "../../core/support/check.ts";
import type { Clock } from "../../core/support/clock.ts";
import { formatDuration } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { PlacedSet } from "../../core/support/placed-set.ts";
import type { QueueSettings } from "../queue-settings.ts";
import { Attempt, type DrainParts, type Ending } from "./attempt.ts";
import { BatchCall } from "./batch-call.ts";
import type { HeldJob } from "./leases.ts";
import type { Outcome } from "./outcome-rules.ts";
import type { ConnectionUser, SharedConnections } from "./shared-connections.ts";

export interface EndedAttempt {
  attempt: Attempt;
  /** Absent if its lease was revoked, so that nothing may be written. */
  outcome: Outcome | undefined;
  at: number;
}

/** The attempts that are running. Each ends exactly once, whether or not its handler returns. */
export class Slots implements ConnectionUser {
  readonly settings: QueueSettings;
  /** A whole batch takes one. */
  inUse = 0;
  readonly #connections: SharedConnections | undefined;
  readonly #parts: DrainParts;
  readonly #clock: Clock;
  readonly #running = new PlacedSet<Attempt>();
  readonly #timer: EarliestTimer;
  #ended: EndedAttempt[] = [];
  #shutdownAt = Infinity;

  constructor(parts: DrainParts, connections: SharedConnections | undefined) {
    this.settings = parts.state.settings;
    this.#connections = connections;
    this.#parts = parts;
    this.#clock = parts.deps.clock;
    this.#timer = new EarliestTimer(this.#clock, () => this.#enforceDeadlines());
  }

  get free(): number {
    const own = this.settings.concurrency - this.inUse;
    return this.#connections ? Math.min(own, this.#connections.freeFor(this)) : own;
  }

  /** Other drains hold the slots that this one could have. */
  get isCrowdedOut(): boolean {
    return this.#connections?.isCrowdedOut(this) ?? false;
  }

  takeEnded(): EndedAttempt[] {
    const ended = this.#ended;
    this.#ended = [];
    return ended;
  }

  get jobs(): HeldJob[] {
    return this.#running.members.map(({ job }) => job);
  }

  /** In jobs. */
  get size(): number {
    return this.#running.size;
  }

  get latestDeadline(): number {
    let latest = 0;
    for (const { deadline } of this.#running.members) latest = Math.max(latest, deadline);
    return latest;
  }

  start(job: HeldJob, spec: JobSpec, now: number): void {
    this.inUse++;
    this.#run(this.#admit(job, spec, now));
  }

  startBatch(jobs: readonly HeldJob[], spec: BatchSpec, now: number): void {
    this.inUse++;
    const batch = new BatchCall(this.#parts.deps, this.#parts.state.settings.queue, spec);
    const attempts = jobs.map((job) => this.#admit(job, spec, now));
    for (const attempt of attempts) {
      attempt.batch = batch;
      batch.expect(attempt);
    }
    for (const attempt of attempts) this.#run(attempt);
  }

  #admit(job: HeldJob, spec: JobSpec, now: number): Attempt {
    const attempt = new Attempt(job, spec, now, this.#parts, this.#timer);
    this.#running.add(attempt);
    job.attempt = attempt;
    this.#timer.fireBy(attempt.deadline);
    return attempt;
  }

  #run(attempt: Attempt): void {
    attempt.run().then(
      (returned) => this.#end(attempt, { returned }),
      (threw: unknown) => this.#end(attempt, { threw }),
    );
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
    for (const attempt of this.#running.members) {
      const isHeldUp = now >= attempt.deadline && attempt.isHeldUp(now);
      if (isHeldUp) attempt.extendDeadline(now);
      if (attempt.abortReason) {
        if (now >= attempt.deadline) this.#end(attempt, { threw: attempt.abortReason });
        else this.#timer.fireBy(attempt.deadline);
      } else if (now >= attempt.deadline && !isHeldUp) {
        attempt.abort(this.#overrun(attempt));
      } else if (now >= Math.min(attempt.deadline, this.#shutdownAt)) {
        // Also for one that is held up until the host's limit, so that it costs no attempt.
        attempt.abort(new MillraceError("shutdown", "The consumer is shutting down."));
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
    if (!this.#running.delete(attempt)) return;
    attempt.job.attempt = undefined;
    attempt.hasEnded = true;
    attempt.openStreams?.close();
    const { batch } = attempt;
    batch?.noteEnded(attempt);
    if (!batch || batch.isOver) this.inUse--;
    // A handler may return early on seeing its signal, so a return after an abort proves nothing.
    const { abortReason, ending: own = ending } = attempt;
    const final = abortReason && !("committed" in own) ? { threw: abortReason } : own;
    const at = this.#clock.now();
    // Decided now, so that the result is stored as it was returned, whatever later changes it.
    const outcome = attempt.job.isRevoked ? undefined : this.#parts.rules.ended(attempt, final);
    this.#ended.push({ attempt, outcome, at });
    this.#parts.state.wake();
  }
}
