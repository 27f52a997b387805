import type { BatchSpec } from "../job/spec.ts";
import type { Clock } from "../support/clock.ts";
import { EarliestTimer } from "../support/earliest-timer.ts";
import type { HeldJob } from "./leases.ts";

export interface OpenBatch {
  readonly spec: BatchSpec;
  readonly startAt: number;
  jobs: HeldJob[];
}

/** Batches that have a slot, and are waiting to fill. There is at most one for each job name. */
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

  /** Has `onDue` called when the first wait is over, or at `latest` if that is sooner. */
  remindBy(latest: number): void {
    for (const { startAt } of this.#open.values()) this.#timer.fireBy(Math.min(startAt, latest));
  }

  dispose(): void {
    this.#timer.clear();
  }

  has(spec: object): boolean {
    return this.#open.has(spec as BatchSpec);
  }

  /** Gives up the batch if this job fills it. */
  add(job: HeldJob, spec: BatchSpec, now: number): OpenBatch | undefined {
    const batch = this.#open.get(spec) ?? { spec, startAt: now + spec.batch.wait, jobs: [] };
    this.#open.set(spec, batch);
    if (batch.jobs.push(job) < spec.batch.size) return undefined;
    this.#open.delete(spec);
    return batch;
  }

  /** Gives up the batches whose wait is over by this time. */
  takeDue(time: number): OpenBatch[] {
    const due = [...this.#open.values()].filter(({ startAt }) => startAt <= time);
    for (const { spec } of due) this.#open.delete(spec);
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
