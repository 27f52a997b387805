import { MillraceError } from "../../core/errors.ts";
import type { BatchSpec, JobSpec } from "../../core/job/spec.ts";
import type { ClaimReply, Refusal } from "../../store/queue.ts";
import type { Runtime } from "../consumers.ts";
import type { QueueSettings } from "../queue-settings.ts";
import type { Attempt, AttemptHost, Ending } from "./attempt.ts";
import { Gathering } from "./batch-collector.ts";
import type { Budget } from "./budget.ts";
import { ClaimSize, MAX_INPUT_HELD } from "./claim-size.ts";
import { Company, FATAL_LOST_LEASES, mustTakeTurns } from "./crash-isolation.ts";
import { hasDeathToRecord, recordDeath } from "./death.ts";
import { Line, LONGEST_WAIT_IN_LINE } from "./job-buffer.ts";
import type { Scribe } from "./journal-client.ts";
import { type HeldJob, Leases } from "./leases.ts";
import type { HostSettings } from "./options.ts";
import { Outcomes } from "./outcome-buffer.ts";
import { type Outcome, Verdicts } from "./outcome-rules.ts";
import { Slots } from "./slots.ts";

/** The drain, as its holdings see it. */
export interface Holder {
  readonly budget: Budget;
  readonly isStopping: boolean;
  readonly host: HostSettings;
  readonly scribe: Scribe;
  /** Something happened that may call for a trip to the store. */
  nudge(): void;
  /** Resolves once the store has been offered the progress noted so far. */
  progressSent(): Promise<void>;
  mostLostLeasesNextDoor(): number;
}

const FEWEST_AHEAD_TO_OVERLAP = 1000;

/** Every job a drain holds, as it moves from the line, through a slot, to an outcome. */
export class Holdings {
  readonly leases: Leases;
  readonly line = new Line();
  readonly slots: Slots;
  readonly outcomes: Outcomes;
  /** The most jobs that the claims under way may bring. */
  awaited = 0;
  readonly #runtime: Runtime;
  readonly #settings: QueueSettings;
  readonly #holder: Holder;
  readonly #verdicts: Verdicts;
  readonly #claimSize: ClaimSize;
  readonly #company: Company;
  readonly #gathering: Gathering;
  /** Cancelled by this mill since the last claim came back, so the next may still bring them. */
  readonly #justCancelled = new Set<string>();

  constructor(runtime: Runtime, settings: QueueSettings, holder: Holder) {
    const { queue, lease, concurrency } = settings;
    this.#runtime = runtime;
    this.#settings = settings;
    this.#holder = holder;
    this.#verdicts = new Verdicts(runtime, settings);
    const start = {
      concurrency,
      jobsPerSlot: fewestPerSlot(runtime, queue),
      prefetch: holder.host.prefetch,
    };
    this.#claimSize = new ClaimSize(start, runtime.clock.now());
    this.#gathering = new Gathering(runtime.clock, {
      hasFreeSlot: () => this.#hasFreeSlot,
      start: (jobs, spec) => this.#startBatch(jobs, spec),
      handBack: (jobs) => this.#giveUp(jobs, runtime.clock.now()),
      onDue: () => {
        this.advance(runtime.clock.now());
        holder.nudge();
      },
    });
    this.#company = new Company(settings);
    this.leases = new Leases(lease);
    this.outcomes = new Outcomes(runtime, queue);
    const saveProgress = (job: HeldJob, progress: string): Promise<void> => {
      this.leases.noteProgress(job, progress);
      return this.leases.hasNews ? holder.progressSent() : Promise.resolve();
    };
    const host: AttemptHost = {
      runtime,
      queue,
      saveProgress,
      scribe: holder.scribe,
      revoke: (job, reason) => this.revoke(job, reason),
      leaseEndOf: (job) => this.leases.endOf(job),
      isWindingDown: () => holder.isStopping || !holder.budget.hasSpareCalls,
      succeeded: (attempt, result) => this.#verdicts.succeeded(attempt.job, attempt.spec, result),
    };
    this.slots = new Slots(host, (attempt, ending) => this.#onEnd(attempt, ending));
  }

  get isEmpty(): boolean {
    return this.leases.size + this.slots.size + this.outcomes.size === 0;
  }

  /** What the jobs so far say that the next claim should take beyond the free slots. */
  prefetchAt(now: number): number {
    this.#claimSize.adapt(now);
    return this.#claimSize.prefetch;
  }

  /** The jobs that have left the line, and have no outcome yet. */
  get #seated(): number {
    return this.slots.size + this.#gathering.size;
  }

  get #hasFreeSlot(): boolean {
    return this.slots.taken < this.#settings.concurrency;
  }

  /** How many more jobs there is room for. */
  room(now: number): number {
    const { line, awaited } = this;
    const size = this.#claimSize.next({
      freeSlots: Math.max(
        0,
        this.#settings.concurrency - this.slots.taken - this.#gathering.batches,
      ),
      vacancies: this.#hasFreeSlot ? this.#gathering.vacancies : 0,
      inLine: line.size,
      awaited,
      inputHeld: this.leases.bytes,
    });
    const inCompany = this.#company.limitAt(now) - this.#seated - line.size - awaited;
    return Math.max(0, Math.min(size, inCompany));
  }

  /** Jobs are so quick that the line ran out before the next claim came back, and nothing is amiss. */
  isStarved(now: number): boolean {
    if (this.line.size > 0 || this.#claimSize.prefetch < FEWEST_AHEAD_TO_OVERLAP) return false;
    const isOrdinary = this.#justCancelled.size === 0 && this.#company.limitAt(now) === Infinity;
    return (
      isOrdinary &&
      !this.outcomes.fillACall &&
      this.leases.nextRenewalAt(now) > now &&
      !this.leases.hasNews
    );
  }

  /** No job may start until the store has answered. */
  isHeldUp(now: number): boolean {
    return this.leases.size + this.awaited > this.#company.limitAt(now) || this.outcomes.fillACall;
  }

  admit({ jobs, now: storeNow, hasRate }: ClaimReply, lease: string, sentAt: number): void {
    const now = this.#runtime.clock.now();
    const { lease: leaseFor } = this.#settings;
    const startBy = Math.min(now + Math.min(LONGEST_WAIT_IN_LINE, leaseFor / 3), sentAt + leaseFor);
    const renewAt = this.leases.renewalAfter(sentAt, leaseFor);
    const hadSuspect = this.leases.mostLostLeases() > 0;
    this.#claimSize.mayPrefetch = !hasRate;
    this.#claimSize.adapt(now);
    this.#holder.budget.jobsLeft -= jobs.length;
    for (const claimed of jobs) {
      const expiresAt = now + (claimed.expiresAt ?? Infinity) - storeNow;
      const job = {
        claimed,
        lease,
        startBy,
        expiresAt,
        skew: storeNow - now,
        renewAt,
        progress: undefined,
        isRevoked: false,
      };
      this.leases.add(job);
      const outcome = this.#verdictOnArrival(job, now, storeNow);
      if (outcome) {
        this.#holder.budget.noteProgress();
        this.#claimSize.noteFinished(0);
        this.#conclude(outcome, now);
      } else {
        if (claimed.lostLeases > 0) this.leases.noteSuspect(job);
        this.line.add(job);
      }
    }
    if (this.awaited === 0) this.#justCancelled.clear();
    const ahead = hadSuspect ? 0 : this.line.placeOf(({ claimed }) => claimed.lostLeases > 0);
    if (ahead > 0) {
      // Making room now would mean claiming and handing back the jobs ahead of it over and over.
      this.#claimSize.reset(now);
      this.#company.adapt(0, this.#seated, now);
      this.handBack(now, ahead);
      return;
    }
    const company = this.#company.adapt(this.leases.mostLostLeases(), this.#seated, now);
    this.handBack(now, company - this.#seated);
  }

  #verdictOnArrival(job: HeldJob, now: number, storeNow: number): Outcome | undefined {
    const { id, name, lostLeases } = job.claimed;
    // Handed back and not revoked, because it may have been retried since. The store knows.
    if (this.#justCancelled.size > 0 && this.#justCancelled.has(id))
      return this.#verdicts.handedBack(job);
    const spec = this.#runtime.specOf(name);
    if (now >= job.expiresAt) return this.#verdicts.expired(job, spec);
    if (!spec) return this.#verdicts.unknown(job, storeNow);
    if (lostLeases === 0) return undefined;
    if (lostLeases >= FATAL_LOST_LEASES) return this.#verdicts.convicted(job, spec);
    const delay = mustTakeTurns(lostLeases, this.#holder.mostLostLeasesNextDoor())
      ? Math.round(this.#settings.lease / 3)
      : this.#company.delayFor(lostLeases, this.#seated, now);
    return delay > 0 ? this.#verdicts.handedBack(job, delay) : undefined;
  }

  /** Starts what may start, and hands back what no longer may. */
  advance(now: number): void {
    if (this.#gathering.isBlocked) this.#startDueBatches(now);
    this.#fillSlots(now);
    if (this.#gathering.batches > 0) this.#startDueBatches(this.#runtime.clock.now());
  }

  #fillSlots(now: number): void {
    const { budget } = this.#holder;
    for (let job = this.line.first; job; job = this.line.first) {
      if (this.#holder.isStopping || budget.isOutOfTime(now) || now > job.startBy) {
        this.#claimSize.reset(now);
        this.#claimSize.jobsPerSlot = this.#specOf(job).batch?.size ?? 1;
        this.handBack(now);
        return;
      }
      const spec = this.#specOf(job);
      if (!this.#hasFreeSlot || this.isHeldUp(now)) return;
      budget.noteProgress();
      this.line.takeFirst();
      if (now >= job.expiresAt) {
        this.outcomes.add(this.#verdicts.expired(job, spec), now);
        continue;
      }
      this.#claimSize.jobsPerSlot = spec.batch?.size ?? 1;
      if (spec.batch) this.#gathering.add(job, spec, now);
      else this.slots.start(job, spec, now, budget);
      // A handler runs up to its first await right here, and that can take any length of time.
      now = this.#runtime.clock.now();
    }
  }

  #specOf(job: HeldJob): JobSpec {
    return this.#runtime.specOf(job.claimed.name) as JobSpec;
  }

  #startDueBatches(now: number): void {
    const { budget, isStopping, host } = this.#holder;
    const hasRoom = this.#company.limitAt(now) === Infinity && this.leases.bytes <= MAX_INPUT_HELD;
    const mayGrow = hasRoom && !host.isImpatient && budget.allowsClaim(now);
    this.#gathering.startDue(now, { mayGrowUntil: mayGrow ? budget.endsAt : now, isStopping });
  }

  #startBatch(jobs: readonly HeldJob[], spec: BatchSpec): void {
    const now = this.#runtime.clock.now();
    // In an outage a batch can outwait its leases, and another consumer may have run those jobs.
    // One that has expired meanwhile gets its verdict when it is next claimed.
    const isStale = (job: HeldJob): boolean =>
      now >= Math.min(this.leases.endOf(job), job.expiresAt);
    this.#giveUp(jobs.filter(isStale), now);
    const held = jobs.filter((job) => !isStale(job));
    if (held.length > 0) this.slots.startBatch(held, spec, now, this.#holder.budget);
  }

  handBack(now: number, keep = 0): void {
    this.#giveUp(this.line.takeBeyond(keep), now);
  }

  /** Hands back every job that has not started. */
  notePaused(now: number): void {
    this.handBack(now);
    this.#giveUp(this.#gathering.takeAll(), now);
  }

  #giveUp(jobs: readonly HeldJob[], now: number): void {
    this.#holder.budget.jobsLeft += jobs.length;
    for (const job of jobs) this.outcomes.add(this.#verdicts.handedBack(job), now);
  }

  dispose(): void {
    this.slots.dispose();
    this.#gathering.dispose();
  }

  noteCancelled(ids: readonly string[]): void {
    for (const id of ids) this.#justCancelled.add(id);
    for (const job of this.leases.withIds(ids)) this.revoke(job, "cancelled");
  }

  /** The lease no longer holds: the job is not started, or is aborted, and nothing is written. */
  revoke(job: HeldJob, reason: Refusal["reason"]): void {
    if (job.isRevoked) return;
    job.isRevoked = true;
    this.outcomes.counts[reason]++;
    this.leases.delete(job);
    if (this.line.remove(job)) return;
    this.#gathering.remove(job);
    this.slots.abort(
      job,
      reason === "cancelled"
        ? new MillraceError("cancelled", "The job was cancelled.")
        : new MillraceError("lease_lost", "The job's lease ran out, and it has been queued again."),
    );
  }

  #onEnd(attempt: Attempt, ending: Ending): void {
    const now = this.#runtime.clock.now();
    this.#claimSize.noteFinished(now - attempt.startedAt);
    if (!attempt.job.isRevoked) {
      const outcome = this.#verdicts.ended(attempt, ending);
      // One that has been sent was committed with the job's own writes, and its timings with it.
      if (!outcome.timesSent) this.outcomes.timings.note(attempt.waited, now - attempt.startedAt);
      this.#conclude(outcome, now, attempt);
    }
    this.advance(now);
    this.#holder.nudge();
  }

  /** A workflow that is dying stays held until its journal says so. */
  #conclude(outcome: Outcome, now: number, attempt?: Attempt): void {
    if (outcome.kind !== "dead" || !hasDeathToRecord(outcome.job, attempt)) {
      this.outcomes.add(outcome, now);
      return;
    }
    void recordDeath(this.#holder.scribe, outcome, attempt).then((mustRunAgain) => {
      const { job } = outcome;
      const final = mustRunAgain ? this.#verdicts.suspended(job, null) : outcome;
      if (!job.isRevoked) this.outcomes.add(final, this.#runtime.clock.now());
      this.#holder.nudge();
    });
  }
}

function fewestPerSlot({ config }: Runtime, queue: string): number {
  const own = [...config.specs.values()].filter((spec) => spec.queue === queue);
  return own.length > 0 ? Math.min(...own.map((spec) => spec.batch?.size ?? 1)) : 1;
}
