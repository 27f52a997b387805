import type { HeldJob } from "./leases.ts";

// A claimed job that has not started within this long goes back for another consumer to take.
export const LONGEST_BUFFERED = 1000;

/** Claimed jobs waiting for a slot, in the order they will start. */
export class JobBuffer {
  #jobs: (HeldJob | undefined)[] = [];
  #head = 0;

  get size(): number {
    return this.#jobs.length - this.#head;
  }

  get first(): HeldJob | undefined {
    return this.#jobs[this.#head];
  }

  add(job: HeldJob): void {
    if (this.#head > 0) {
      this.#jobs = this.#jobs.slice(this.#head);
      this.#head = 0;
    }
    this.#jobs.push(job);
  }

  peek(count: number): HeldJob[] {
    return this.#jobs.slice(this.#head, this.#head + count) as HeldJob[];
  }

  takeFirst(): HeldJob {
    const job = this.#jobs[this.#head] as HeldJob;
    // Cleared, or its input would stay in memory until the next claim.
    this.#jobs[this.#head++] = undefined;
    return job;
  }

  /** Takes everything behind the first `keep` jobs. */
  takeBeyond(keep: number): HeldJob[] {
    return this.#jobs.splice(this.#head + Math.max(0, keep)) as HeldJob[];
  }

  remove(job: HeldJob): boolean {
    const index = this.#jobs.indexOf(job, this.#head);
    if (index >= 0) this.#jobs.splice(index, 1);
    return index >= 0;
  }
}
