// Enqueues that reach an object while a write is being made durable share the next write. There is no
// timer, so a lone one is written at once.

import type { EnqueueRequest } from "../../../../src/store/queue.ts";
import { dedupeJobs } from "../../../shared/key-holders.ts";

// Holds a write to a few megabytes. Larger calls gain nothing by sharing one.
const LARGEST_SHARED = 20_000;
const MOST_CALLS = 200;

interface Waiting {
  request: EnqueueRequest;
  resolve(ids: string[] | Promise<string[]>): void;
}

export class GroupCommit {
  readonly #write: (request: EnqueueRequest) => Promise<string[]>;
  readonly #untilDurable: () => Promise<void>;
  /** Has a queue while a write to it is under way. */
  readonly #waiting = new Map<string, Waiting[]>();

  constructor(
    write: (request: EnqueueRequest) => Promise<string[]>,
    untilDurable: () => Promise<void>,
  ) {
    this.#write = write;
    this.#untilDurable = untilDurable;
  }

  /** `size` is the length of the request as JSON. */
  enqueue(request: EnqueueRequest, size: number): Promise<string[]> {
    if (size > LARGEST_SHARED) return this.#write(request);
    return new Promise((resolve) => {
      const waiting = this.#waiting.get(request.queue);
      if (waiting) waiting.push({ request, resolve });
      else void this.#writeAll(request.queue, [{ request, resolve }]);
    });
  }

  async #writeAll(queue: string, waiting: Waiting[]): Promise<void> {
    this.#waiting.set(queue, waiting);
    while (waiting.length > 0) {
      await this.#writeTogether(queue, waiting.splice(0, MOST_CALLS));
      // If this fails, the platform resets the object and fails every call.
      await this.#untilDurable().catch(() => {});
    }
    this.#waiting.delete(queue);
  }

  async #writeTogether(queue: string, calls: readonly Waiting[]): Promise<void> {
    const jobs = calls.flatMap(({ request }) => request.jobs);
    // Jobs with one key are merged. A repeat would then answer for a new job, though its own has finished.
    const mayShare = calls.length > 1 && dedupeJobs(jobs).jobs.length === jobs.length;
    // If this fails, the database may have refused only one caller's job.
    const ids = mayShare && (await this.#write({ queue, jobs }).catch(() => undefined));
    for (const { request, resolve } of calls) {
      if (ids) resolve(ids.splice(0, request.jobs.length));
      else {
        const writing = this.#write(request);
        await writing.catch(() => {});
        resolve(writing);
      }
    }
  }
}
