import type { Consumer } from "../consumers.ts";
import { Budget } from "./budget.ts";
import { Claimer } from "./claimer.ts";
import { HeldJobs, type HeldJobsDeps } from "./held-jobs.ts";
import { JournalClient } from "./journal-client.ts";
import { Maintenance, type MaintenanceDeps } from "./maintenance.ts";
import {
  type DrainOptions,
  type DrainSettings,
  type HostSettings,
  resolveDrainOptions,
} from "./options.ts";
import type { DrainReport } from "./report.ts";
import { type StallDeps, StallWatch } from "./stalls.ts";
import { DrainState } from "./state.ts";

export type DrainDeps = HeldJobsDeps & MaintenanceDeps & StallDeps;

/** Runs one shard's jobs until none is ready or the budget ends. Start reading at `#loop`. */
export class Drain implements Consumer {
  /** Called whenever the drain finds its budget spent while jobs are still running. */
  onOverrun: (() => void) | undefined;
  isStopping = false;
  readonly #deps: DrainDeps;
  readonly #options: DrainSettings;
  readonly #state: DrainState;
  readonly #maintenance: Maintenance;
  readonly #journals: JournalClient;
  readonly #held: HeldJobs;
  readonly #claimer: Claimer;
  readonly #stalls: StallWatch;
  #isMaintaining = false;
  #hasMaintained = false;

  constructor(deps: DrainDeps, shard: string, options: DrainOptions, host: HostSettings = {}) {
    const { clock, queues } = deps;
    this.#deps = deps;
    this.#options = resolveDrainOptions(options);
    const budget = new Budget(this.#options.limits, clock.now());
    this.#state = new DrainState(
      { shard, settings: queues.settingsFor(shard), host, budget },
      clock,
    );
    this.#maintenance = new Maintenance(deps, shard);
    this.#journals = new JournalClient(deps, this.#state, this.#maintenance);
    this.#held = new HeldJobs(deps, this.#state, this.#journals);
    this.#claimer = new Claimer(deps, this.#state, this.#held, this.#maintenance);
    this.#stalls = new StallWatch(deps, this.#state, this.#held.leases);
  }

  async run(): Promise<DrainReport> {
    const { consumers, waker, connections, clock } = this.#deps;
    const { signal, grace } = this.#options;
    const onAbort = (): void => this.stop(grace);
    const onWake = (shard: string): void => {
      if (shard === this.#state.shard) this.lookAgain();
    };
    if (signal?.aborted) onAbort();
    signal?.addEventListener("abort", onAbort);
    waker.listeners.add(onWake);
    connections?.join(this.#held.slots, clock.now());
    try {
      await consumers.run(this, () =>
        this.#loop().finally(() => {
          this.#held.isolation.leave(this.#deps.clock.now());
          this.#releaseProgressWaiters();
          return this.#held.reporter.hooksFinished();
        }),
      );
      return this.#report();
    } finally {
      signal?.removeEventListener("abort", onAbort);
      waker.listeners.delete(onWake);
      connections?.leave(this.#held.slots);
      this.#state.sleeper.dispose();
      this.#held.slots.dispose();
    }
  }

  /** One store call both settles the outcomes collected so far and claims more jobs. */
  async #loop(): Promise<void> {
    const { clock } = this.#deps;
    const [state, held, claimer] = [this.#state, this.#held, this.#claimer];
    for (;;) {
      state.wasWoken = false;
      held.collectOutcomes();
      claimer.receiveClaim();
      this.#stalls.look(clock.now());
      held.startJobs();
      const now = clock.now();
      if (this.isRunningJobs && state.budget.isSpent(now)) this.onOverrun?.();
      if (state.wasWoken || claimer.hasReply) continue;
      if (now >= this.#nextMaintenanceAt(now)) void this.#maintain(now);
      const callAt = claimer.nextCallAt(now);
      if (now >= callAt) claimer.settleAndClaim(now);
      else if (this.#isDone && !claimer.isWaitingForTurn(now)) return;
      else await this.#sleepUntil(Math.min(callAt, this.#nextDeadline(now)));
    }
  }

  get #isDone(): boolean {
    if (this.#state.lateWork > 0) return false;
    return (
      this.#claimer.isIdle && this.#held.isEmpty && !this.#isMaintaining && !this.#journals.isBusy
    );
  }

  #sleepUntil(time: number): Promise<void> {
    if (this.#claimer.isIdle) this.#releaseProgressWaiters();
    return this.#state.sleeper.until(time);
  }

  /** For when no call is coming that could carry their progress. */
  #releaseProgressWaiters(): void {
    for (const resolve of this.#state.progressWaiters.splice(0)) resolve();
  }

  #nextDeadline(now: number): number {
    const { endsAt } = this.#state.budget;
    const budgetEnd = now < endsAt ? endsAt : Infinity;
    const checkAt = Math.min(
      this.#stalls.nextLookAt(now),
      this.#held.isolation.nextCheckAt(now),
      this.#deps.connections?.nextCheckAt(this.#held.slots, now) ?? Infinity,
    );
    return Math.min(budgetEnd, checkAt, this.#held.nextDeadline, this.#nextMaintenanceAt(now));
  }

  #nextMaintenanceAt(now: number): number {
    const { budget, isStopping } = this.#state;
    if (this.#isMaintaining || isStopping || this.#claimer.isInOutage) return Infinity;
    // One round is allowed on any budget, or a small budget would never allow any.
    return !this.#hasMaintained || budget.allowsClaim(now) ? this.#maintenance.dueAt : Infinity;
  }

  async #maintain(now: number): Promise<void> {
    const { shard, settings } = this.#state;
    this.#isMaintaining = true;
    this.#hasMaintained = true;
    this.#state.countCalls(await this.#maintenance.run(now));
    this.#isMaintaining = false;
    this.#claimer.refreshDueTimes();
    this.lookAgain();
    const { queues, notifier } = this.#deps;
    if (queues.roles.isRemote(settings.queue)) void notifier.notify({ shard, hasWork: true });
  }

  #report(): DrainReport {
    const { reporter, leases } = this.#held;
    return {
      ...reporter.counts,
      ...leases.revoked,
      unknownJobs: [...reporter.unknownJobs],
      storeCalls: this.#state.storeCalls,
      ...this.#claimer.nextDue.report(this.#maintenance.dueAt, this.#deps.clock.now()),
    };
  }

  get mayHaveLapsedLeases(): boolean {
    return this.#claimer.mayHaveLapsedLeases;
  }

  get isRunningJobs(): boolean {
    return this.#held.slots.size > 0;
  }

  /** Whether no claim has gone out since the last `lookAgain`. */
  get wasAskedToLook(): boolean {
    return this.#claimer.mustClaimSoon;
  }

  /** The prefetch learnt so far, for the next drain to start with. */
  get prefetch(): number {
    return this.#held.prefetchAt(this.#deps.clock.now());
  }

  /** Says that a job may have become ready. */
  lookAgain(): void {
    this.#claimer.claimSoon();
    this.#state.wake();
  }

  /** Starts the budget afresh, so that a host can fill the slots around a job that overruns. */
  renewBudget(): void {
    this.#state.budget = new Budget(this.#options.limits, this.#deps.clock.now());
    this.lookAgain();
  }

  stop(grace: number): void {
    this.isStopping = true;
    this.#state.isStopping = true;
    this.#held.slots.shutDownAt(this.#deps.clock.now() + grace);
    this.#state.wake();
  }

  /** Asks the store at once whether a job, or any job, has been cancelled by another process. */
  checkLeases(id?: string): void {
    const { leases } = this.#held;
    for (const job of leases.withIds(id === undefined ? undefined : [id])) leases.recheck(job);
    this.#state.wake();
  }

  noteCancelled(ids: readonly string[]): void {
    this.#held.noteCancelled(ids);
    this.#state.wake();
  }

  notePaused(queue: string): void {
    if (queue !== this.#state.settings.queue) return;
    this.#held.notePaused(this.#deps.clock.now());
    this.#claimer.notePaused();
    this.#state.wake();
  }
}
