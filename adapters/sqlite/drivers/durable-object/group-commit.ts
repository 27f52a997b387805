// Enqueues that reach an object while a write is being made durable share the next write. There is no
// timer, so a lone one is written at once.

import type { EnqueueRequest } from "../../../../src/store/queue.ts";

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
    // Merged with others, the repeat of a replacement could not be told from a new one.
    if (size > LARGEST_SHARED || request.jobs.some(({ unique }) => unique?.replaces))
      return this.#write(request);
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
    const writing = this.#write({ queue, jobs: calls.flatMap(({ request }) => request.jobs) });
    const ids = await writing.catch(() => undefined);
    for (const call of calls) {
      if (ids) call.resolve(ids.splice(0, call.request.jobs.length));
      else if (calls.length === 1) call.resolve(writing);
      // The database may have refused only one caller's job.
      else await this.#writeTogether(queue, [call]);
    }
  }
}
