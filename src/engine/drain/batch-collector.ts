import type { BatchSpec } from "../../core/job/spec.ts";
import { LONGEST_BUFFERED } from "./job-buffer.ts";
import type { HeldJob } from "./leases.ts";
import type { Slots } from "./slots.ts";

interface OpenBatch {
  startAt: number;
  jobs: HeldJob[];
}

export interface DueBatch {
  jobs: readonly HeldJob[];
  spec: BatchSpec;
  /** Otherwise it is to be handed back. */
  mayStart: boolean;
}

interface BatchWindow {
  /** Until when a claim could bring more jobs. Waiting past that is pointless. */
  mayGrowUntil: number;
  isStopping: boolean;
}

/** Batches that are waiting to fill, or for a slot. There is at most one for each job name. */
export class BatchCollector {
  readonly #slots: Slots;
  readonly #open = new Map<BatchSpec, OpenBatch>();
  #blockedAt = Infinity;
  #nextDueAt = Infinity;

  constructor(slots: Slots) {
    this.#slots = slots;
  }

  /** When to call `takeDue` again. */
  get nextDueAt(): number {
    return this.#open.size > 0 ? this.#nextDueAt : Infinity;
  }

  /** In batches. */
  get count(): number {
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

  /** Returns the batch's jobs if this one fills it, and otherwise none. So it needs a free slot. */
  add(job: HeldJob, spec: BatchSpec, now: number): readonly HeldJob[] {
    const batch = this.#open.get(spec) ?? { startAt: now + spec.batch.wait, jobs: [] };
    this.#open.set(spec, batch);
    // It has waited once, and the store has been told that it is starting.
    if (job.claimed.lostLeases > 0) batch.startAt = now;
    if (batch.jobs.push(job) < spec.batch.size) return [];
    this.#open.delete(spec);
    return batch.jobs;
  }

  /** Lazy, since each batch that the caller starts leaves one slot fewer for the next. */
  *takeDue(now: number, { mayGrowUntil, isStopping }: BatchWindow): Generator<DueBatch> {
    const hasWaitedTooLong = this.#slots.free <= 0 && now > this.#blockedAt + LONGEST_BUFFERED;
    let isBlocked = false;
    let nextDueAt = Infinity;
    for (const [spec, { startAt, jobs }] of this.#open) {
      const dueAt = Math.min(startAt, mayGrowUntil);
      const isGivenUp = isStopping || (now >= dueAt && hasWaitedTooLong);
      if (isGivenUp || (now >= dueAt && this.#slots.free > 0)) {
        this.#open.delete(spec);
        yield { jobs, spec, mayStart: !isGivenUp };
      } else if (now < dueAt) {
        nextDueAt = Math.min(nextDueAt, dueAt);
      } else {
        isBlocked = true;
      }
    }
    this.#blockedAt = isBlocked ? Math.min(this.#blockedAt, now) : Infinity;
    this.#nextDueAt = Math.min(nextDueAt, this.#blockedAt + LONGEST_BUFFERED + 1);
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
}
