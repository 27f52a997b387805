import { countFitting } from "../../core/support/slices.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import { Timings } from "../../store/timings.ts";
import type { HeldJob } from "./leases.ts";
import type { Outcome } from "./outcome-rules.ts";

/** Outcomes that are waiting for a store call to carry them. */
export class OutcomeBuffer {
  /** Of the attempts that have ended since the last call. */
  readonly timings: Timings = new Timings();
  /** When the oldest unsent outcome came about. */
  since = Infinity;
  /** When the newest came about that would be a loss. */
  latestAt = 0;
  #pending: Outcome[] = [];
  /** In characters, counting those in a call that is in flight. */
  #weight = 0;

  get size(): number {
    return this.#pending.length;
  }

  get isFull(): boolean {
    return this.#weight >= MAX_REQUEST_SIZE.settle;
  }

  add(outcome: Outcome, now: number): void {
    this.#pending.push(outcome);
    this.#weight += weigh(outcome);
    this.since = Math.min(this.since, now);
    if (outcome.kind !== "handedBack") this.latestAt = now;
  }

  has(job: HeldJob): boolean {
    return this.#pending.some((outcome) => outcome.job === job);
  }

  /** As many as fit in a call. Each batch must end in `noteStored` or `putBack`. */
  take(now: number): Outcome[] {
    const count = this.isFull
      ? countFitting(this.#pending, weigh, MAX_REQUEST_SIZE.settle)
      : this.size;
    const batch = this.#pending.splice(0, count);
    this.since = this.#pending.length > 0 ? now : Infinity;
    return batch;
  }

  noteStored(batch: readonly Outcome[]): void {
    for (const outcome of batch) this.#weight -= weigh(outcome);
  }

  putBack(batch: readonly Outcome[], takenAt: number): void {
    this.#pending = [...batch, ...this.#pending];
    if (batch.length > 0) this.since = Math.min(this.since, takenAt);
  }
}

export function weigh({ write }: Pick<Outcome, "write">): number {
  let weight = 100 + (write.error?.length ?? 0) + (write.progress?.length ?? 0);
  if (!("result" in write)) return weight;
  if (write.sends) for (const { body } of write.sends) weight += 100 + body.length;
  return weight + (write.result?.length ?? 0);
}
