// Decides when a drain's next job may start, given the leases that jobs have lost. See `suspects.ts`.
import type { HeldJobs } from "./held-jobs.ts";
import type { HeldJob } from "./leases.ts";
import type { DrainState } from "./state.ts";
import { isSuspect, turnLength } from "./suspects.ts";
import type { Neighbour, Turns } from "./turns.ts";

// How often a drain that waits on another mill's looks again.
const POLL = 100;

interface IsolationDeps {
  turns: Turns;
  /** One for each mill. */
  consumers: object;
}

export class CrashIsolation implements Neighbour {
  aliveUntil = 0;
  readonly #mill: object;
  readonly #turns: Turns;
  readonly #state: DrainState;
  readonly #held: HeldJobs;
  /** The job that this drain holds the turn for. */
  #suspect: HeldJob | undefined;

  constructor({ turns, consumers }: IsolationDeps, state: DrainState, held: HeldJobs) {
    this.#mill = consumers;
    this.#turns = turns;
    this.#state = state;
    this.#held = held;
  }

  get isBusy(): boolean {
    const { leases, buffer, slots } = this.#held;
    return slots.size > 0 || leases.size > buffer.size;
  }

  wakeFrom(other: Neighbour): void {
    if (#mill in other && other.#mill === this.#mill) this.#state.wake();
  }

  /** Whether any drain in the process holds the turn. */
  get isActive(): boolean {
    return this.#turns.holder !== undefined;
  }

  forbidsClaims(now: number): boolean {
    return this.isActive && now < this.#turns.endsAt;
  }

  nextCheckAt(now: number): number {
    if (!this.isActive) return Infinity;
    return Math.min(now + POLL, now < this.#turns.endsAt ? this.#turns.endsAt : Infinity);
  }

  /** Ends a turn that is over. Called on each pass of the drain's loop. */
  review(now: number): void {
    const turns = this.#turns;
    turns.join(this, now);
    if (turns.holder === this) this.#reviewOwnTurn(this.#suspect as HeldJob, now);
    else if (turns.holder && now > turns.holder.aliveUntil) turns.release(this, now);
    else if (turns.holder && !this.isBusy) turns.holder.wakeFrom(this);
  }

  #reviewOwnTurn(suspect: HeldJob, now: number): void {
    const { leases } = this.#held;
    if (this.#turns.isWanted && suspect.countsIfLost) leases.count(suspect, false);
    const mayShare = this.#turns.isWanted && !leases.isCounting(suspect);
    if (mayShare || !leases.has(suspect) || now > this.aliveUntil) this.#turns.release(this, now);
  }

  leave(now: number): void {
    this.#turns.leave(this, now);
  }

  /** Asked of the first buffered job, once it has a slot. If not, this arranges what it must wait for. */
  allows(job: HeldJob, now: number): boolean {
    const turns = this.#turns;
    if (turns.holder === this && job === this.#suspect) return this.#allowsSuspect(job, now);
    if (turns.holder) {
      turns.want(this, now);
      return false;
    }
    if (job.claimed.lostLeases === 0) return true;
    if (!isSuspect(job.claimed)) return this.#allowsAfterLoss(job, now);
    const { lease } = this.#state.settings;
    // With no turn to be had, it runs beside other jobs, and a crash proves nothing.
    if (!turns.take(this, turnLength(job.claimed, lease), now)) return true;
    this.#suspect = job;
    job.startBy = turns.endsAt + lease;
    this.#held.keepOnlyFirst(now);
    return this.#allowsSuspect(job, now);
  }

  #allowsSuspect(job: HeldJob, now: number): boolean {
    const turns = this.#turns;
    if (job.countsIfLost !== undefined) return !this.#held.leases.isCounting(job);
    if (this.#held.active === 0 && turns.areOthersIdle(now)) {
      turns.noteAlone(now);
      this.#count([job], now);
      return false;
    }
    // This wait may not outlast the drain's budget.
    this.#state.budget.noteProgress();
    if (now < turns.endsAt) return false;
    turns.release(this, now);
    return true;
  }

  #allowsAfterLoss(job: HeldJob, now: number): boolean {
    if (job.countsIfLost) return !this.#held.leases.isCounting(job);
    // A call before every few starts would slow a backlog of quick jobs, so that waits for a second crash.
    if (this.#held.isPrefetching && job.claimed.losses?.uncounted === 0) return true;
    const next = this.#held.nextToStart();
    this.#count(
      next.filter(({ claimed }) => claimed.lostLeases > 0 && !isSuspect(claimed)),
      now,
    );
    return false;
  }

  #count(jobs: readonly HeldJob[], now: number): void {
    if (this.#state.budget.isOnLastCalls) {
      this.#held.handBackBuffered(now);
      return;
    }
    for (const job of jobs) {
      job.startBy = now + this.#state.settings.lease;
      this.#held.leases.count(job, true);
    }
  }
}
