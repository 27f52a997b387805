import { MillraceError } from "../../core/errors.ts";
import { newToken } from "../../core/job/id.ts";
import { show } from "../../core/support/check.ts";
import { formatDuration, MINUTE } from "../../core/support/duration.ts";
import type { ReportError } from "../../core/support/log.ts";
import type { StoreClient } from "../../store/client.ts";
import { consumerName } from "../../store/consumer-name.ts";
import { UNCOUNTED_LEASE_PREFIX } from "../../store/losses.ts";
import type { ClaimReply } from "../../store/queue.ts";
import { Outage, tryStore } from "../../store/retry.ts";
import { isUnwritable } from "../../store/unwritable.ts";
import type { Queues } from "../queue-settings.ts";
import type { Notifier } from "../watch/notifier.ts";
import type { HeldJobs } from "./held-jobs.ts";
import type { Maintenance } from "./maintenance.ts";
import { NextDue } from "./next-due.ts";
import type { NeededLease } from "./stalls.ts";
import type { DrainState } from "./state.ts";
import { type Claim, StoreCall } from "./store-call.ts";
import { WriteRecovery } from "./write-recovery.ts";

// While jobs are buffered, an outcome waits this long for others to share its call.
const LINGER = 100;
const MAX_EXTRA_LEASE = 15 * MINUTE;
const MAX_LATE_CLAIMS = 3;

interface ClaimerDeps {
  client: StoreClient;
  queues: Queues;
  notifier: Notifier;
  neededLease: NeededLease;
  reportError: ReportError;
}

/** Decides when a drain calls the store to settle, renew and claim, and acts on each reply. */
export class Claimer {
  readonly nextDue = new NextDue();
  /** No claim has gone out since `claimSoon`. */
  mustClaimSoon = false;
  readonly #deps: ClaimerDeps;
  readonly #state: DrainState;
  readonly #held: HeldJobs;
  readonly #maintenance: Maintenance;
  /** Remote workers take this queue's jobs, so claims only learn when maintenance is due. */
  readonly #isRemote: boolean;
  /** One call, or two when jobs are quicker than the store. Replies are taken in order. */
  readonly #inFlight: StoreCall[] = [];
  /** The tokens of claims that got no reply. They may hold jobs, so each is resent until it gets one. */
  readonly #unanswered: string[] = [];
  /** When a claim may next find a job, on this host's clock. */
  #claimAt = 0;
  /** Whether `nextDue` was read while this drain held no lease, and so is fit to report. */
  #isNextDueFinal = false;
  #needsDueTimes = false;
  #outage: Outage | undefined;
  readonly #recovery: WriteRecovery;
  /** After a bare renewal has failed, when to send the next. */
  #renewalRetryAt = 0;
  #lateClaims = 0;

  constructor(deps: ClaimerDeps, state: DrainState, held: HeldJobs, maintenance: Maintenance) {
    this.#deps = deps;
    this.#state = state;
    this.#held = held;
    this.#maintenance = maintenance;
    this.#recovery = new WriteRecovery(state.settings.lease);
    this.#isRemote = deps.queues.roles.isRemote(state.settings.queue);
  }

  get hasReply(): boolean {
    return this.#inFlight[0]?.reply !== undefined;
  }

  get isInOutage(): boolean {
    return this.#outage !== undefined;
  }

  /** Whether its leases, or those of other consumers, may have run out for want of a writable store. */
  get mayHaveLapsedLeases(): boolean {
    return this.#recovery.mayHaveLapsed(this.#deps.client.clock.now());
  }

  get isIdle(): boolean {
    return !this.#outage && this.#inFlight.length === 0;
  }

  claimSoon(): void {
    this.mustClaimSoon = true;
    this.#claimAt = 0;
  }

  notePaused(): void {
    for (const call of this.#inFlight) call.wasPaused = true;
  }

  /** Only a claim's reply says what is next due, so this asks for one even if no job would fit. */
  refreshDueTimes(): void {
    this.#needsDueTimes = true;
    this.#isNextDueFinal = false;
  }

  nextCallAt(now: number): number {
    if (this.#inFlight.length > 0) return this.#mayOverlap(now) ? now : Infinity;
    if (this.#onlyRenews(now)) return this.#nextRenewalAt(now);
    if (this.#outage) return this.#outage.retryAt;
    const { leases, isEmpty } = this.#held;
    // A drain starts with a claim, and ends with one that tells it when work is next due.
    if (isEmpty && !this.#isNextDueFinal) return now;
    if (leases.isCounting()) return now;
    // Progress, a check for cancels and fresh due times are worth a call only if one can be spared.
    if ((leases.hasUrgent || this.#needsDueTimes) && this.#state.budget.hasSpareCalls) return now;
    // Otherwise, the first of: a job may be there to claim, a lease needs renewing, an outcome is due.
    const claimAt = this.#claimLimit(now) > 0 ? this.#claimAt : Infinity;
    return Math.min(claimAt, leases.nextRenewalAt(now), this.#settleAt(now));
  }

  #onlyRenews(now: number): boolean {
    return now < this.#recovery.claimsFrom && this.#held.leases.size > 0;
  }

  #nextRenewalAt(now: number): number {
    const { mustRenew, claimsFrom } = this.#recovery;
    const dueAt = mustRenew ? now : Math.min(claimsFrom, this.#held.leases.nextRenewalAt(now));
    return Math.max(dueAt, this.#renewalRetryAt);
  }

  #mayOverlap(now: number): boolean {
    const [first, second] = this.#inFlight;
    if (!this.#deps.client.store.overlapsClaims || second) return false;
    if (!this.nextDue.hasBacklog || this.#outage) return false;
    // A renewal in the first call would race with the same job's outcome in the second.
    if (!first?.claim?.limit || first.hasExtensions) return false;
    return this.#held.isStarved(now) && this.#claimLimit(now) >= first.claim.limit / 2;
  }

  #settleAt(now: number): number {
    const { buffer, slots, outcomes } = this.#held;
    if (outcomes.size === 0) return Infinity;
    if (slots.size === 0) return now;
    if (this.#state.budget.isOnLastCalls) return Infinity;
    return buffer.size === 0 || this.#held.isBlocked ? now : outcomes.since + LINGER;
  }

  #mayClaim(now: number): boolean {
    return !this.#state.isStopping && !this.#isRemote && this.#state.budget.allowsClaim(now);
  }

  #claimLimit(now: number): number {
    if (!this.#mayClaim(now)) return 0;
    return Math.min(this.#held.room(now), this.#state.budget.jobsLeft - this.#held.incoming);
  }

  /** A job is due, and would be claimed but for a suspect's turn, or other drains holding its slots. */
  isWaitingForTurn(now: number): boolean {
    if (now < this.#claimAt || !this.#mayClaim(now)) return false;
    const { endsAt, hostEndsAt } = this.#state.budget;
    // If the host allows, it outwaits its budget for one job, or the same queues could always lose.
    if (this.#held.slots.isCrowdedOut) return now < endsAt || hostEndsAt === Infinity;
    return now < endsAt && this.#held.isolation.forbidsClaims(now);
  }

  /** Sends one call, with the outcomes and renewals that are waiting, and a claim if one is wanted. */
  settleAndClaim(now: number): void {
    const state = this.#state;
    const limit = this.#claimLimit(now);
    const call = this.#newCall(now);
    this.#needsDueTimes ||= this.#held.leases.needsStoreTime;
    const wantsJobs = (limit > 0 && now >= this.#claimAt) || this.#unanswered.length > 0;
    if (!call.isBareRenewal && (wantsJobs || this.#needsDueTimes || !call.onlyExtends)) {
      const lease = this.#unanswered.shift() ?? UNCOUNTED_LEASE_PREFIX + newToken();
      const after = this.#inFlight[0]?.claim?.lease;
      const { limits, declaration } = state.settings;
      call.claim = { lease, limit, after, limits, declaration };
      this.#claimAt = Infinity;
      this.mustClaimSoon = false;
      this.#held.incoming += limit;
    }
    this.#inFlight.push(call);
    state.countCalls(1);
    const onReply = (reply: StoreCall["reply"]): void => {
      call.reply = reply;
      state.wake();
    };
    const { clock, store } = this.#deps.client;
    tryStore(clock, () => call.send(store)).then(onReply, onReply);
  }

  /** With only its last calls left, a drain makes one renewal cover the running jobs to their timeouts. */
  #newCall(now: number): StoreCall {
    const { shard: queue, settings, budget, host } = this.#state;
    const { slots } = this.#held;
    const extendAll = budget.isOnLastCalls && slots.size > 0;
    if (extendAll) this.#held.handBackBuffered(now);
    const timeLeft = extendAll && !host.renewsBudget ? Math.max(0, slots.latestDeadline - now) : 0;
    const leaseFor = settings.lease + Math.ceil(Math.min(timeLeft, MAX_EXTRA_LEASE));
    const consumer = consumerName("drain", host.consumerId);
    const progressWaiters = this.#state.progressWaiters.splice(0);
    const neededLease = this.#deps.neededLease.at(now);
    const plan = { queue, leaseFor, neededLease, consumer, extendAll, progressWaiters };
    const [isBareRenewal, skipLocked] = [this.#onlyRenews(now), budget.hasSpareCalls];
    return new StoreCall(this.#held, { ...plan, isBareRenewal, skipLocked }, now);
  }

  /** Acts on the oldest call's reply, if it has come. Throws if the drain gives up on the store. */
  receiveClaim(): void {
    if (!this.hasReply) return;
    const call = this.#inFlight.shift() as StoreCall;
    const { claim, reply } = call;
    const now = this.#deps.client.clock.now();
    this.#held.incoming -= claim?.limit ?? 0;
    call.finish(now);
    if (reply instanceof Error) {
      if (claim) this.#unanswered.push(claim.lease);
      this.#noteFailure(reply, call, now);
      return;
    }
    this.#recovery.noteRenewed(now, this.#outage?.retryAt);
    if (claim) this.#noteClaimed(reply as ClaimReply, claim, call);
    if (this.#unanswered.length === 0 && !call.isBareRenewal) this.#outage = undefined;
    const { notifier } = this.#deps;
    const changed = notifier.mayHaveListeners ? call.changedIds() : [];
    if (changed.length > 0) void notifier.notify({ shard: this.#state.shard, changed });
  }

  #noteClaimed(
    reply: ClaimReply,
    { lease, limit, after }: Claim,
    { sentAt, wasPaused }: StoreCall,
  ): void {
    if (limit > 0 || reply.jobs.length > 0) this.#held.admit(reply, lease, sentAt);
    const now = this.#deps.client.clock.now();
    if (reply.isPaused || wasPaused) this.#held.notePaused(now);
    if (!this.#isRemote) this.nextDue.note(reply, limit, now);
    this.#maintenance.note(reply, now);
    this.#held.leases.noteStoreTime(reply.now - now, sentAt);
    this.#needsDueTimes = false;
    const wasAlone = after === undefined && this.#inFlight.length === 0;
    const mustClaimAgain = reply.isBehind && !reply.isPaused && limit > 0;
    this.#isNextDueFinal = wasAlone && !mustClaimAgain && this.#held.leases.size === 0;
    this.#claimAt = Math.min(this.#claimAt, this.nextDue.dueAt);
    this.#state.host.onNextDue?.(this.#claimAt);
    if (reply.jobs.length > 0) this.#checkLeaseOutlastsClaim(now - sentAt);
  }

  // Jobs that arrive with their lease already over are handed back, which must not go on for ever.
  #checkLeaseOutlastsClaim(claimTime: number): void {
    const { queue, lease } = this.#state.settings;
    this.#lateClaims = claimTime >= lease ? this.#lateClaims + 1 : 0;
    if (this.#lateClaims < MAX_LATE_CLAIMS) return;
    const message =
      `Queue ${show(queue)} has a lease of ${formatDuration(lease)}, but claiming takes ` +
      `${formatDuration(claimTime)}, so no job can start. Lengthen the lease.`;
    this.#deps.reportError(new MillraceError("invalid_option", message), queue);
    this.#state.isStopping = true;
  }

  #noteFailure(error: MillraceError, { sentAt, isBareRenewal }: StoreCall, now: number): void {
    this.#outage ??= new Outage(sentAt);
    this.#outage.noteFailure(error, now);
    this.#state.faultAt = now;
    if (isUnwritable(error)) this.#recovery.noteRefused(now, { wasRenewal: isBareRenewal });
    if (isBareRenewal) this.#renewalRetryAt = this.#outage.retryAt;
    this.claimSoon();
    // A drain cannot end with a job running or about to, or a call in flight, so until then it retries.
    const isBusy = this.#held.slots.size + this.#held.buffer.size + this.#inFlight.length > 0;
    if (!isBusy && !this.#shouldRetry(this.#outage, error, now)) throw error;
    this.#deps.reportError(error, this.#state.settings.queue);
  }

  #shouldRetry(outage: Outage, error: MillraceError, now: number): boolean {
    const { budget, isStopping } = this.#state;
    const { leases, outcomes } = this.#held;
    // With no job at stake, the host can be told, and choose when to try again.
    if (leases.size === 0)
      return !isStopping && now < budget.endsAt && outage.shouldRetry(error, now);
    const unsaved = { ...this.#state.unsaved("outcomes", now), finishedAt: outcomes.latestAt };
    return now < budget.hostEndsAt && outage.shouldRetry(error, now, unsaved);
  }
}
