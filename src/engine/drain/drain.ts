import { consumerName } from "../../admin/metrics/consumers.ts";
import { MillraceError } from "../../core/errors.ts";
import { newToken } from "../../core/job/id.ts";
import { show } from "../../core/support/check.ts";
import { formatDuration, MINUTE } from "../../core/support/duration.ts";
import { Sleeper } from "../../core/support/sleeper.ts";
import type { ClaimedJob, ClaimReply, Refusal } from "../../store/queue.ts";
import { tryStore } from "../../store/retry.ts";
import type { Consumer, Runtime } from "../consumers.ts";
import type { QueueSettings } from "../queue-settings.ts";
import { Budget } from "./budget.ts";
import { type Holder, Holdings } from "./held-jobs.ts";
import { Scribe } from "./journal-client.ts";
import { Chores } from "./maintenance.ts";
import { Outlook } from "./next-due.ts";
import {
  type DrainOptions,
  type DrainSettings,
  type HostSettings,
  resolveDrainOptions,
} from "./options.ts";
import { Outage, patienceFor } from "./outage.ts";
import type { DrainReport } from "./report.ts";
import { type Claim, Trip } from "./store-call.ts";

// While jobs wait in line, an outcome waits this long for others to share its trip.
const LINGER = 100;
const LONGEST_STRETCH = 15 * MINUTE;
const MAX_LATE_CLAIMS = 3;

interface Call {
  trip: Trip;
  /** Absent if the trip only extends leases. */
  claim: Claim | undefined;
  progressWaiters: (() => void)[];
  answer?: ClaimReply | Refusal[] | MillraceError;
}

/** The engine: decides when to call the store, until nothing is left to do. */
export class Drain implements Consumer, Holder {
  budget: Budget;
  isStopping = false;
  /** Called whenever the drain finds its budget spent while jobs are still running. */
  onOverrun: (() => void) | undefined;
  readonly host: HostSettings;
  readonly scribe: Scribe;
  readonly #runtime: Runtime;
  readonly #shard: string;
  readonly #settings: QueueSettings;
  /** Its jobs are for remote workers, which leaves only the chores. */
  readonly #isRemote: boolean;
  readonly #options: DrainSettings;
  readonly #holdings: Holdings;
  readonly #chores: Chores;
  readonly #sleeper: Sleeper;
  #storeCalls = 0;
  /** When a claim may next find a job, on this host's clock. */
  #lookAt = 0;
  readonly #outlook = new Outlook();
  /** Whether the outlook was read while this drain held no lease, and so is fit to report. */
  #isNextDueFinal = false;
  /** One call, or two when jobs are quicker than the store. Their answers are taken in order. */
  readonly #underWay: Call[] = [];
  /** The tokens of claims that got no reply. They may hold jobs, so each is sent until it gets one. */
  readonly #unanswered: string[] = [];
  #outage: Outage | undefined;
  #lateClaims = 0;
  #progressWaiters: (() => void)[] = [];

  constructor(runtime: Runtime, shard: string, options: DrainOptions, host: HostSettings = {}) {
    this.host = host;
    this.#runtime = runtime;
    this.#shard = shard;
    this.#settings = runtime.settingsFor(shard);
    this.#isRemote = runtime.config.roles.isRemote(this.#settings.queue);
    this.#options = resolveDrainOptions(options);
    this.budget = new Budget(this.#options.limits, runtime.clock.now());
    this.scribe = new Scribe(runtime, shard, {
      patience: () => patienceFor({ isStopping: this.isStopping, lease: this.#settings.lease }),
      onCall: () => this.#countCalls(1),
      onPosted: () => {
        this.#chores.expectOutbox();
        this.nudge();
      },
      onIdle: () => this.nudge(),
    });
    this.#holdings = new Holdings(runtime, this.#settings, this);
    this.#chores = new Chores(runtime, shard, (calls) => this.#onChoresDone(calls));
    this.#sleeper = new Sleeper(runtime.clock);
  }

  async run(): Promise<DrainReport> {
    const { signal, grace } = this.#options;
    const onAbort = (): void => this.stop(grace);
    const onWake = (shard: string): void => {
      if (shard === this.#shard) this.lookAgain();
    };
    if (signal?.aborted) onAbort();
    signal?.addEventListener("abort", onAbort);
    this.#runtime.wakeListeners.add(onWake);
    try {
      await this.#runtime.consume(this, () =>
        this.#loop().finally(() => this.#holdings.outcomes.hooksFinished()),
      );
      return this.#report();
    } finally {
      signal?.removeEventListener("abort", onAbort);
      this.#runtime.wakeListeners.delete(onWake);
      this.#sleeper.dispose();
      this.#holdings.dispose();
    }
  }

  /** For the `prefetch` of a drain that follows at once. */
  get prefetch(): number {
    return this.#holdings.prefetchAt(this.#runtime.clock.now());
  }

  /** Says that a job may have become ready. */
  lookAgain(): void {
    this.#lookAt = 0;
    this.nudge();
  }

  /** Starts the budget afresh, so that a host can fill the slots around a job that overruns. */
  renewBudget(): void {
    this.budget = new Budget(this.#options.limits, this.#runtime.clock.now());
    this.lookAgain();
  }

  stop(grace: number): void {
    this.isStopping = true;
    this.#holdings.slots.shutDownAt(this.#runtime.clock.now() + grace);
    this.nudge();
  }

  noteCancelled(ids: readonly string[]): void {
    this.#holdings.noteCancelled(ids);
    this.nudge();
  }

  get isRunningJobs(): boolean {
    return this.#holdings.slots.size > 0;
  }

  /** Asks the store at once whether a job, or any job, has been cancelled by another process. */
  checkLeases(id?: string): void {
    const { leases } = this.#holdings;
    for (const job of leases.withIds(id === undefined ? undefined : [id])) leases.doubt(job);
    this.nudge();
  }

  notePaused(queue: string): void {
    if (queue === this.#settings.queue) this.#holdings.notePaused(this.#runtime.clock.now());
    this.nudge();
  }

  nudge(): void {
    this.#sleeper.wake();
  }

  progressSent(): Promise<void> {
    this.nudge();
    // With no call to spare, progress rides with the next renewal or outcome.
    if (!this.budget.hasSpareCalls) return Promise.resolve();
    return new Promise((resolve) => this.#progressWaiters.push(resolve));
  }

  mostLostLeases(): number {
    return this.#holdings.leases.mostLostLeases();
  }

  mostLostLeasesNextDoor(): number {
    const others = [...this.#runtime.consumers.keys()].filter((other) => other !== this);
    return Math.max(0, ...others.map((other) => other.mostLostLeases?.() ?? 0));
  }

  async #loop(): Promise<void> {
    const { clock } = this.#runtime;
    const { line, slots } = this.#holdings;
    for (;;) {
      if (this.#underWay[0]?.answer) this.#takeAnswer(this.#underWay.shift() as Call);
      this.#holdings.advance(clock.now());
      const now = clock.now();
      if (slots.size > 0 && this.budget.isSpent(now)) this.onOverrun?.();
      if (this.#underWay[0]?.answer) continue;
      if (now >= this.#nextChoresAt(now)) void this.#chores.run(now);
      const tripAt = this.#nextTripAt(now);
      if (now >= tripAt) {
        this.#send(now);
        continue;
      }
      if (!this.#outage && this.#underWay.length === 0) {
        for (const resolve of this.#progressWaiters.splice(0)) resolve();
        if (this.#holdings.isEmpty && !this.#chores.isUnderWay && !this.scribe.isBusy) return;
      }
      const budgetEnd = now < this.budget.endsAt ? this.budget.endsAt : Infinity;
      const staleAt = (line.first?.startBy ?? Infinity) + 1;
      await this.#sleeper.until(Math.min(tripAt, budgetEnd, staleAt, this.#nextChoresAt(now)));
    }
  }

  // One round is allowed on any budget, or a small one would leave them undone for ever.
  #nextChoresAt(now: number): number {
    const { isUnderWay, hasBegun, dueAt } = this.#chores;
    const isAffordable = !hasBegun || this.budget.allowsClaim(now);
    return isAffordable && !isUnderWay && !this.isStopping && !this.#outage ? dueAt : Infinity;
  }

  #countCalls(calls: number): void {
    this.#storeCalls += calls;
    this.budget.callsLeft -= calls;
  }

  #onChoresDone(calls: number): void {
    this.#countCalls(calls);
    this.#isNextDueFinal = false;
    this.lookAgain();
    if (this.#isRemote) void this.#runtime.news.tell({ shard: this.#shard, hasWork: true });
  }

  #nextTripAt(now: number): number {
    if (this.#underWay.length > 0) return this.#mayOverlap(now) ? now : Infinity;
    if (this.#outage) return this.#outage.retryAt;
    const { leases, isEmpty } = this.#holdings;
    if (isEmpty && !this.#isNextDueFinal) return now;
    if ((leases.hasNews || this.#chores.needsNews) && this.budget.hasSpareCalls) return now;
    const claimAt = this.#claimLimit(now) > 0 ? this.#lookAt : Infinity;
    return Math.min(claimAt, leases.nextRenewalAt(now), this.#settleAt(now));
  }

  // Not beside a renewal, which would race with the outcome of the same job.
  #mayOverlap(now: number): boolean {
    const [first, second] = this.#underWay;
    if (!this.#runtime.store.overlapsClaims || second || !this.#outlook.hasBacklog || this.#outage)
      return false;
    if (!first?.claim?.limit || first.trip.extends) return false;
    return this.#holdings.isStarved(now) && this.#claimLimit(now) >= first.claim.limit / 2;
  }

  #settleAt(now: number): number {
    const { line, slots, outcomes } = this.#holdings;
    if (outcomes.size === 0) return Infinity;
    if (slots.size === 0) return now;
    if (this.budget.isOnLastCalls) return Infinity;
    return line.size === 0 || this.#holdings.isHeldUp(now) ? now : outcomes.since + LINGER;
  }

  #claimLimit(now: number): number {
    if (this.isStopping || this.#isRemote || !this.budget.allowsClaim(now)) return 0;
    return Math.min(this.#holdings.room(now), this.budget.jobsLeft - this.#holdings.awaited);
  }

  #send(now: number): void {
    const { clock, store } = this.#runtime;
    const limit = this.#claimLimit(now);
    const trip = this.#planTrip(now);
    const wantsJobs = (limit > 0 && now >= this.#lookAt) || this.#unanswered.length > 0;
    const after = this.#underWay[0]?.claim?.lease;
    const claim =
      trip.onlyExtends && !wantsJobs && !this.#chores.needsNews
        ? undefined
        : {
            lease: this.#unanswered.shift() ?? newToken(),
            limit,
            after,
            limits: this.#settings.limits,
          };
    const call: Call = { trip, claim, progressWaiters: this.#progressWaiters.splice(0) };
    this.#underWay.push(call);
    this.#countCalls(1);
    if (claim) {
      this.#lookAt = Infinity;
      this.#holdings.awaited += limit;
    }
    const note = (answer: Call["answer"]): void => {
      call.answer = answer;
      this.nudge();
    };
    tryStore<Call["answer"]>(clock, () =>
      claim ? trip.claim(store, claim) : trip.extend(store),
    ).then(note, note);
  }

  #takeAnswer({ trip, claim, answer, progressWaiters }: Call): void {
    const now = this.#runtime.clock.now();
    for (const resolve of progressWaiters) resolve();
    this.#holdings.awaited -= claim?.limit ?? 0;
    if (answer instanceof Error) {
      trip.failed();
      if (claim) this.#unanswered.push(claim.lease);
      this.#endureFault(answer, trip.sentAt);
      return;
    }
    if (claim) {
      const reply = answer as ClaimReply;
      trip.arrived(reply.refused, now);
      if (claim.limit > 0 || reply.jobs.length > 0)
        this.#holdings.admit(reply, claim.lease, trip.sentAt);
      if (reply.isPaused) this.#holdings.notePaused(now);
      this.#noteReply(reply, claim, trip.sentAt);
    } else {
      trip.arrived(answer as Refusal[], now);
    }
    if (this.#unanswered.length === 0) this.#outage = undefined;
    if (this.#runtime.news.mayBeHeard)
      this.#announce(trip, claim ? (answer as ClaimReply).jobs : []);
  }

  #announce(trip: Trip, claimed: readonly ClaimedJob[]): void {
    const changed = [...trip.changed, ...claimed.map(({ id }) => id)];
    if (changed.length > 0) void this.#runtime.news.tell({ shard: this.#shard, changed });
  }

  /** With only the last calls left, one renewal has to cover the running jobs to their timeouts. */
  #planTrip(now: number): Trip {
    const { lease } = this.#settings;
    const extendAll = this.budget.isOnLastCalls && this.#holdings.slots.size > 0;
    if (extendAll) this.#holdings.handBack(now);
    const stretches = extendAll && !this.host.isRenewed;
    const timeLeft = stretches ? Math.max(0, this.#holdings.slots.latestDeadline - now) : 0;
    const leaseFor = lease + Math.ceil(Math.min(timeLeft, LONGEST_STRETCH));
    const consumer = consumerName("drain", this.host.consumerId);
    return new Trip(this.#holdings, { queue: this.#shard, leaseFor, extendAll, consumer }, now);
  }

  #noteReply(reply: ClaimReply, { limit, after }: Claim, sentAt: number): void {
    const now = this.#runtime.clock.now();
    if (!this.#isRemote) this.#outlook.note(reply, limit, now);
    this.#chores.note(reply, now);
    const wasAlone = after === undefined && this.#underWay.length === 0;
    this.#isNextDueFinal = wasAlone && this.#holdings.leases.size === 0;
    this.#lookAt = Math.min(this.#lookAt, this.#outlook.dueAt);
    this.host.onNextDue?.(this.#lookAt);
    if (reply.jobs.length > 0) this.#checkLeaseOutlastsClaim(now - sentAt);
  }

  // Jobs that arrive with their lease already over are handed back, which must not go on for ever.
  #checkLeaseOutlastsClaim(claimTime: number): void {
    const { queue, lease } = this.#settings;
    this.#lateClaims = claimTime >= lease ? this.#lateClaims + 1 : 0;
    if (this.#lateClaims < MAX_LATE_CLAIMS) return;
    const message =
      `Queue ${show(queue)} has a lease of ${formatDuration(lease)}, but claiming takes ` +
      `${formatDuration(claimTime)}, so no job can start. Lengthen the lease.`;
    this.#runtime.reportError(new MillraceError("invalid_option", message), queue);
    this.stop(Infinity);
  }

  #endureFault(error: MillraceError, sentAt: number): void {
    const now = this.#runtime.clock.now();
    this.#outage ??= new Outage(sentAt);
    this.#outage.noteFailure(now);
    this.#lookAt = 0;
    const { budget, isStopping } = this;
    const stakes = { holdings: this.#holdings, budget, isStopping, lease: this.#settings.lease };
    const isIdle = this.#holdings.slots.size + this.#underWay.length === 0;
    if (isIdle && this.#outage.isHopeless(error, now, stakes)) throw error;
    this.#runtime.reportError(error, this.#settings.queue);
  }

  #report(): DrainReport {
    const { counts, unknownJobs } = this.#holdings.outcomes;
    return {
      ...counts,
      unknownJobs: [...unknownJobs],
      storeCalls: this.#storeCalls,
      ...this.#outlook.report(this.#chores.dueAt, this.#runtime.clock.now()),
    };
  }
}
