import type { BatchSpec } from "../job/spec.ts";
import type { Clock } from "../support/clock.ts";
import { EarliestTimer } from "../support/earliest-timer.ts";
import type { HeldJob } from "./leases.ts";

export interface OpenBatch {
  readonly spec: BatchSpec;
  readonly startAt: number;
  jobs: HeldJob[];
}

/** Batches that are waiting to fill, or for a slot. There is at most one for each job name. */
export class Gathering {
  readonly #open = new Map<BatchSpec, OpenBatch>();
  readonly #timer: EarliestTimer;

  constructor(clock: Clock, onDue: () => void) {
    this.#timer = new EarliestTimer(clock, onDue);
  }

  get batches(): number {
    return this.#open.size;
  }

  /** In jobs. */
  get size(): number {
    return this.#sum(({ jobs }) => jobs.length);
  }

  get vacancies(): number {
    return this.#sum(({ spec, jobs }) => spec.batch.size - jobs.length);
  }

  get firstStartAt(): number {
    return Math.min(...Array.from(this.#open.values(), ({ startAt }) => startAt));
  }

  remindAt(time: number): void {
    this.#timer.fireBy(time);
  }

  dispose(): void {
    this.#timer.clear();
  }

  /** Gives up the batch if this job fills it. */
  add(job: HeldJob, spec: BatchSpec, now: number): OpenBatch | undefined {
    const batch = this.#open.get(spec) ?? { spec, startAt: now + spec.batch.wait, jobs: [] };
    this.#open.set(spec, batch);
    if (batch.jobs.push(job) < spec.batch.size) return undefined;
    this.#open.delete(spec);
    return batch;
  }

  /** Gives up one batch whose wait is over by this time. */
  takeDue(time: number): OpenBatch | undefined {
    const due = [...this.#open.values()].find(({ startAt }) => startAt <= time);
    if (due) this.#open.delete(due.spec);
    return due;
  }

  remove(job: HeldJob): void {
    for (const batch of this.#open.values()) {
      batch.jobs = batch.jobs.filter((each) => each !== job);
      if (batch.jobs.length === 0) this.#open.delete(batch.spec);
    }
  }

  #sum(count: (batch: OpenBatch) => number): number {
    let sum = 0;
    for (const batch of this.#open.values()) sum += count(batch);
    return sum;
  }
}
