// Admits claimed jobs, starts them, and collects their outcomes.

import type { BatchSpec, JobSpec } from "../../core/job/spec.ts";
import { NOWHERE } from "../../core/support/placed-set.ts";
import type { Losses } from "../../store/losses.ts";
import type { ClaimedJob, ClaimReply, Refusal } from "../../store/queue.ts";
import type { MillCancelDeps } from "../outbox-deps.ts";
import type { Attempt, AttemptDeps, DrainParts } from "./attempt.ts";
import { BatchCollector } from "./batch-collector.ts";
import { ClaimSize, MAX_INPUT_HELD } from "./claim-size.ts";
import { CrashIsolation } from "./crash-isolation.ts";
import { isDeathOfRun, settleDeath } from "./death.ts";
import { JobBuffer, LONGEST_BUFFERED } from "./job-buffer.ts";
import type { JournalClient } from "./journal-client.ts";
import { type HeldJob, Leases, revokedError } from "./leases.ts";
import { LockWaits } from "./lock-waits.ts";
import { OutcomeBuffer } from "./outcome-buffer.ts";
import { OutcomeReporter } from "./outcome-reporter.ts";
import { type Outcome, type OutcomeDeps, OutcomeRules } from "./outcome-rules.ts";
import type { SharedConnections } from "./shared-connections.ts";
import { Slots } from "./slots.ts";
import type { NeededLease } from "./stalls.ts";
import type { DrainState } from "./state.ts";
import { StreamClient } from "./stream-client.ts";
import type { Turns } from "./turns.ts";

export interface HeldJobsDeps extends AttemptDeps, OutcomeDeps, MillCancelDeps {
  turns: Turns;
  neededLease: NeededLease;
  connections: SharedConnections | undefined;
  /** One of the mill's own jobs, or a built-in one. */
  findSpec(name: string): JobSpec | undefined;
}

const MIN_PREFETCH_TO_OVERLAP = 1000;

/** Every job that a drain holds, as it moves from `buffer`, through `slots`, to `outcomes`. */
export class HeldJobs {
  readonly leases: Leases;
  readonly buffer = new JobBuffer();
  readonly slots: Slots;
  readonly outcomes = new OutcomeBuffer();
  readonly reporter: OutcomeReporter;
  readonly lockWaits: LockWaits;
  readonly isolation: CrashIsolation;
  /** The most jobs that the claims in flight may bring. */
  incoming = 0;
  readonly #deps: HeldJobsDeps;
  readonly #state: DrainState;
  readonly #parts: DrainParts & { deps: HeldJobsDeps };
  readonly #rules: OutcomeRules;
  readonly #claimSize: ClaimSize;
  readonly #batches: BatchCollector;
  /** Cancelled by this mill since the last claim came back, so the next may still bring them. */
  readonly #justCancelled = new Set<string>();

  constructor(deps: HeldJobsDeps, state: DrainState, journals: JournalClient) {
    const { settings, host } = state;
    const { queue, lease, concurrency } = settings;
    this.#deps = deps;
    this.#state = state;
    this.#rules = new OutcomeRules(deps, settings);
    const jobsPerSlot = smallestBatchSize(deps.specs, queue);
    this.#claimSize = new ClaimSize(
      { concurrency, jobsPerSlot, prefetch: host.prefetch },
      deps.clock.now(),
    );
    this.isolation = new CrashIsolation(deps, state, this);
    this.leases = new Leases(lease, deps.clock);
    this.reporter = new OutcomeReporter(deps, queue);
    this.lockWaits = new LockWaits(deps, state);
    const streams = new StreamClient(deps, state, journals);
    this.#parts = { deps, state, journals, streams, leases: this.leases, rules: this.#rules };
    this.slots = new Slots(this.#parts, deps.connections);
    this.#batches = new BatchCollector(this.slots);
  }

  /** Takes in a claim's jobs. Each is buffered to run, or gets its outcome at once. */
  admit({ jobs, now: storeNow, hasRate }: ClaimReply, lease: string, sentAt: number): void {
    const now = this.#deps.clock.now();
    const { budget, settings } = this.#state;
    const startBy = Math.min(
      now + Math.min(LONGEST_BUFFERED, settings.lease / 3),
      sentAt + settings.lease,
    );
    const renewAt = this.leases.renewalAfter(sentAt, settings.lease);
    this.#claimSize.mayPrefetch = !hasRate;
    this.#claimSize.isAfterCrash = jobs.some(({ lostLeases }) => lostLeases > 0);
    this.#claimSize.adapt(now);
    budget.jobsLeft -= jobs.length;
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
        isUnstarted: hasRate,
        isRevoked: false,
        attempt: undefined,
        place: NOWHERE,
      };
      this.leases.add(job);
      if (claimed.losses) this.#noteLosses(claimed, claimed.losses, now);
      const outcome = this.#outcomeOnArrival(job, storeNow);
      if (outcome) {
        budget.noteProgress();
        this.#claimSize.noteFinished(0);
        this.#addOutcome(outcome, now);
      } else {
        this.buffer.add(job);
      }
    }
    if (this.incoming === 0) this.#justCancelled.clear();
  }

  #noteLosses({ id, lostLeases }: ClaimedJob, losses: Losses, now: number): void {
    this.#deps.neededLease.raise(losses.neededLease, now);
    // The same reply has told of a lease that this drain lost, and is about to forgive.
    if (this.leases.lost.has(id)) losses.uncounted = lostLeases;
  }

  #outcomeOnArrival(job: HeldJob, storeNow: number): Outcome | undefined {
    const { id, name } = job.claimed;
    // Handed back, not revoked: it may have been retried since the cancel, which only the store knows.
    if (this.#justCancelled.size > 0 && this.#justCancelled.has(id))
      return this.#rules.handedBack(job);
    return this.#rules.triage(job, this.#deps.findSpec(name), storeNow);
  }

  /** Starts what may start, and hands back what no longer may. */
  startJobs(): void {
    this.isolation.review(this.#deps.clock.now());
    // A batch that is waiting for a slot goes first. Filling the slots may then open new batches.
    if (this.#batches.isBlocked) this.#startDueBatches();
    this.#fillSlots();
    if (this.#batches.count > 0) this.#startDueBatches();
  }

  #fillSlots(): void {
    const state = this.#state;
    for (let job = this.buffer.first; job; job = this.buffer.first) {
      // Read for each job: a handler runs up to its first await right here, for any length of time.
      const now = this.#deps.clock.now();
      const spec = this.#deps.findSpec(job.claimed.name) as JobSpec;
      const isStale = now > Math.min(job.startBy, this.leases.endOf(job, now));
      if (state.isStopping || state.budget.isOutOfTime(now) || isStale) {
        this.#claimSize.reset(now);
        this.#claimSize.jobsPerSlot = spec.batch?.size ?? 1;
        this.handBackBuffered(now);
        return;
      }
      if (this.slots.free <= 0 || this.outcomes.isFull || !this.isolation.allows(job, now)) return;
      state.budget.noteProgress();
      this.buffer.takeFirst();
      if (now >= job.expiresAt) {
        this.#addOutcome(this.#rules.expired(job, spec), now);
        continue;
      }
      this.#claimSize.jobsPerSlot = spec.batch?.size ?? 1;
      if (spec.batch) this.#startBatch(this.#batches.add(job, spec, now), spec);
      else this.slots.start(job, spec, now);
    }
  }

  #startDueBatches(): void {
    const now = this.#deps.clock.now();
    const { budget, isStopping, host } = this.#state;
    const hasRoom = !this.isolation.isActive && this.leases.bytes <= MAX_INPUT_HELD;
    const mayGrow = hasRoom && !host.startsBatchesAtOnce && budget.allowsClaim(now);
    const mayGrowUntil = mayGrow ? budget.endsAt : now;
    for (const { jobs, spec, mayStart } of this.#batches.takeDue(now, {
      mayGrowUntil,
      isStopping,
    })) {
      if (mayStart) this.#startBatch(jobs, spec);
      else this.#handBack(jobs, now);
    }
  }

  #startBatch(jobs: readonly HeldJob[], spec: BatchSpec): void {
    if (jobs.length === 0) return;
    const now = this.#deps.clock.now();
    // In an outage a batch can outwait its leases, and another consumer may have run those jobs.
    // A job that has expired meanwhile dies when it is next claimed.
    const isStale = (job: HeldJob): boolean =>
      now >= Math.min(this.leases.endOf(job), job.expiresAt);
    this.#handBack(jobs.filter(isStale), now);
    const fresh = jobs.filter((job) => !isStale(job));
    if (fresh.length > 0) this.slots.startBatch(fresh, spec, now);
  }

  /** Takes the outcomes of the attempts that have ended, for the next store call to carry. */
  collectOutcomes(): void {
    for (const { attempt, outcome, at } of this.slots.takeEnded()) {
      this.#claimSize.noteFinished(at - attempt.startedAt);
      if (!outcome || attempt.job.isRevoked) continue;
      // Only a commit with the job's own writes sends an outcome this early, and it stored the timings.
      const wasCommitted = outcome.timesSent !== undefined;
      const times = { waited: attempt.waited, ran: at - attempt.startedAt };
      attempt.job.times = times;
      if (!wasCommitted) this.outcomes.timings.note(times.waited, times.ran);
      this.#addOutcome(outcome, at, attempt);
    }
  }

  /** A dying workflow stays held until its journal records the death. */
  #addOutcome(outcome: Outcome, now: number, attempt?: Attempt): void {
    const { job } = outcome;
    if (job.isUndoing) {
      this.outcomes.add(this.#rules.suspended(job, null), now);
    } else if (isDeathOfRun(outcome, attempt)) {
      const settling = settleDeath(this.#parts, outcome, attempt).then((final) => {
        if (final && !job.isRevoked) this.outcomes.add(final, this.#deps.clock.now());
      });
      this.#state.stayOpenUntil(settling);
    } else {
      this.outcomes.add(outcome, now);
    }
  }

  /** Returns buffered jobs to the queue, all but the first `keep`. */
  handBackBuffered(now: number, keep = 0): void {
    this.#handBack(this.buffer.takeBeyond(keep), now);
  }

  /** Leaves a suspect alone in the buffer. What follows it is claimed a few at a time. */
  keepOnlyFirst(now: number): void {
    this.#claimSize.reset(now);
    this.handBackBuffered(now, 1);
  }

  putOffFirst(delay: number, now: number): void {
    this.#state.budget.jobsLeft++;
    this.outcomes.add(this.#rules.handedBack(this.buffer.takeFirst(), delay), now);
    this.#state.wake();
  }

  /** The buffered jobs that there is room to start. */
  nextToStart(): HeldJob[] {
    return this.buffer.peek(this.slots.free * this.#claimSize.jobsPerSlot);
  }

  get isPrefetching(): boolean {
    return this.#claimSize.prefetch > 0;
  }

  #handBack(jobs: readonly HeldJob[], now: number): void {
    this.#state.budget.jobsLeft += jobs.length;
    for (const job of jobs) this.outcomes.add(this.#rules.handedBack(job), now);
  }

  /** Hands back every job that has not started. */
  notePaused(now: number): void {
    this.handBackBuffered(now);
    this.#handBack(this.#batches.takeAll(), now);
  }

  noteCancelled(ids: readonly string[]): void {
    for (const id of ids) this.#justCancelled.add(id);
    for (const job of this.leases.withIds(ids)) this.revoke(job, "cancelled");
  }

  /** The job was cancelled with its steps to undo. It is handed back, and its next claim undoes them. */
  noteUndoing(job: HeldJob, { hadOutcome }: { hadOutcome: boolean }): void {
    if (job.isRevoked) return;
    const isFirst = this.leases.switchToUndo(job);
    const now = this.#deps.clock.now();
    if (hadOutcome) this.#addOutcome(this.#rules.handedBack(job), now);
    else if (this.buffer.remove(job)) this.#handBack([job], now);
    else if (isFirst) job.attempt?.stopForUndo();
  }

  /** The lease no longer holds: the job is not started, or is aborted, and nothing is written. */
  revoke(job: HeldJob, reason: Refusal["reason"]): void {
    if (!this.leases.revoke(job, reason) || this.buffer.remove(job)) return;
    this.#batches.remove(job);
    job.attempt?.abort(revokedError(reason));
  }

  async resendWhenUnlocked(outcome: Outcome): Promise<void> {
    const { job } = outcome;
    if (!(await this.lockWaits.pause(job))) {
      this.lockWaits.reportGivingUp(job.claimed.id);
      this.revoke(job, "lost");
    }
    if (!job.isRevoked) this.outcomes.add(outcome, this.#deps.clock.now());
    this.#state.wake();
  }

  /** The store has kept the lease for now, but can only renew it once the lock is gone. */
  async renewWhenUnlocked(job: HeldJob): Promise<void> {
    if (!(await this.lockWaits.pause(job))) return;
    this.leases.recheck(job);
    this.#state.wake();
  }

  get isEmpty(): boolean {
    return this.leases.size + this.slots.size + this.outcomes.size === 0;
  }

  /** When `startJobs` next has something to do, if nothing else happens first. */
  get nextDeadline(): number {
    return Math.min((this.buffer.first?.startBy ?? Infinity) + 1, this.#batches.nextDueAt);
  }

  /** The jobs that have left the buffer, and have no outcome yet. */
  get active(): number {
    return this.slots.size + this.#batches.size;
  }

  /** How many jobs the next claim should take beyond the free slots, going by those run so far. */
  prefetchAt(now: number): number {
    this.#claimSize.adapt(now);
    return this.#claimSize.prefetch;
  }

  /** How many more jobs there is room for. */
  room(now: number): number {
    const { buffer, slots, incoming } = this;
    if (this.isolation.forbidsClaims(now)) return 0;
    const size = this.#claimSize.next({
      freeSlots: Math.max(0, slots.free - this.#batches.count),
      vacancies: slots.free > 0 ? this.#batches.vacancies : 0,
      buffered: buffer.size,
      incoming,
      inputHeld: this.leases.bytes,
    });
    return Math.max(0, size);
  }

  /** Jobs are so quick that the buffer ran out before the next claim came back, and nothing is amiss. */
  isStarved(now: number): boolean {
    const { buffer, outcomes, leases } = this;
    if (buffer.size > 0 || this.#claimSize.prefetch < MIN_PREFETCH_TO_OVERLAP) return false;
    const isOrdinary = this.#justCancelled.size === 0 && !this.isolation.isActive;
    return isOrdinary && !outcomes.isFull && leases.nextRenewalAt(now) > now && !leases.hasUrgent;
  }

  /** Jobs are held back until the outcomes are stored, so those should not linger. */
  get isBlocked(): boolean {
    return this.isolation.isActive || this.outcomes.isFull;
  }
}

function smallestBatchSize(specs: ReadonlyMap<string, JobSpec>, queue: string): number {
  const own = [...specs.values()].filter((spec) => spec.queue === queue);
  return own.length > 0 ? Math.min(...own.map((spec) => spec.batch?.size ?? 1)) : 1;
}
