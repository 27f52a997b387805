import type { BatchSpec } from "../../core/job/spec.ts";
import type { Clock } from "../../core/support/clock.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { LONGEST_WAIT_IN_LINE } from "./job-buffer.ts";
import type { HeldJob } from "./leases.ts";

interface OpenBatch {
  readonly startAt: number;
  jobs: HeldJob[];
}

export interface GatheringHost {
  hasFreeSlot(): boolean;
  start(jobs: readonly HeldJob[], spec: BatchSpec): void;
  handBack(jobs: readonly HeldJob[]): void;
  /** It is time to call `startDue` again. */
  onDue(): void;
}

export interface Prospects {
  /** Until when a claim could bring more jobs. Waiting past that is pointless. */
  mayGrowUntil: number;
  isStopping: boolean;
}

/** Batches that are waiting to fill, or for a slot. There is at most one for each job name. */
export class Gathering {
  readonly #host: GatheringHost;
  readonly #open = new Map<BatchSpec, OpenBatch>();
  readonly #timer: EarliestTimer;
  #blockedAt = Infinity;

  constructor(clock: Clock, host: GatheringHost) {
    this.#host = host;
    this.#timer = new EarliestTimer(clock, host.onDue);
  }

  get batches(): number {
    return this.#open.size;
  }

  /** In jobs. */
  get size(): number {
    let sum = 0;
    for (const { jobs } of this.#open.values()) sum += jobs.length;
    return sum;
  }

  get vacancies(): number {
    let places = 0;
    for (const { batch } of this.#open.keys()) places += batch.size;
    return places - this.size;
  }

  /** A batch is due and has no slot. It should get the next one. */
  get isBlocked(): boolean {
    return this.#blockedAt < Infinity;
  }

  /** Needs a free slot, since the batch starts if this job fills it. */
  add(job: HeldJob, spec: BatchSpec, now: number): void {
    const batch = this.#open.get(spec) ?? { startAt: now + spec.batch.wait, jobs: [] };
    this.#open.set(spec, batch);
    if (batch.jobs.push(job) < spec.batch.size) return;
    this.#open.delete(spec);
    this.#host.start(batch.jobs, spec);
  }

  startDue(now: number, { mayGrowUntil, isStopping }: Prospects): void {
    const hasWaitedTooLong =
      !this.#host.hasFreeSlot() && now > this.#blockedAt + LONGEST_WAIT_IN_LINE;
    let isBlocked = false;
    for (const [spec, { startAt, jobs }] of this.#open) {
      const dueAt = Math.min(startAt, mayGrowUntil);
      if (isStopping || (now >= dueAt && hasWaitedTooLong)) {
        this.#open.delete(spec);
        this.#host.handBack(jobs);
      } else if (now < dueAt) {
        this.#timer.fireBy(dueAt);
      } else if (this.#host.hasFreeSlot()) {
        this.#open.delete(spec);
        this.#host.start(jobs, spec);
      } else {
        isBlocked = true;
      }
    }
    this.#blockedAt = isBlocked ? Math.min(this.#blockedAt, now) : Infinity;
    this.#timer.fireBy(this.#blockedAt + LONGEST_WAIT_IN_LINE + 1);
  }

  takeAll(): HeldJob[] {
    const all = [...this.#open.values()].flatMap(({ jobs }) => jobs);
    this.#open.clear();
    return all;
  }

  remove(job: HeldJob): void {
    for (const [spec, batch] of this.#open) {
      batch.jobs = batch.jobs.filter((each) => each !== job);
      if (batch.jobs.length === 0) this.#open.delete(spec);
    }
  }

  dispose(): void {
    this.#timer.clear();
  }
}
