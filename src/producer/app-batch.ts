// Enqueues inside the app's own `db.batch()`, for `prepare()`.
import { MillraceError } from "../core/errors.ts";
import type { Enqueued } from "../core/job/enqueue-options.ts";
import type { StoreClient } from "../store/client.ts";
import type { BatchReply } from "../store/joining.ts";
import type { EnqueueRequest, NewJob } from "../store/queue.ts";
import { callStore } from "../store/retry.ts";
import { cannotJoin, KeyHolders, requestsFor } from "./store-jobs.ts";
import type { Waker, WriteDeps } from "./waker.ts";

/** Jobs turned into statements for the app's own `db.batch()`, and what became of them there. */
export class AppBatch {
  readonly #client: StoreClient;
  readonly #waker: Waker;
  readonly #db: unknown;
  readonly #parts: { request: EnqueueRequest; reply: BatchReply }[] = [];

  constructor({ client, waker }: WriteDeps, db: unknown) {
    this.#client = client;
    this.#waker = waker;
    this.#db = db;
  }

  get statements(): unknown[] {
    return this.#parts.flatMap(({ reply }) => reply.statements);
  }

  /** Answers as if every job were new, since nothing is stored yet. */
  async add(jobs: readonly NewJob[]): Promise<Enqueued[]> {
    const { store, clock } = this.#client;
    const prepare = store.enqueueInBatch?.bind(store);
    if (!prepare) throw cannotJoin(store, "prepare()");
    for (const request of requestsFor(jobs)) {
      const reply = await callStore(clock, () => prepare({ ...request, db: this.#db }));
      this.#parts.push({ request, reply });
    }
    this.#waker.expectCommit(this.#queues());
    return jobs.map(({ id }) => ({ id, created: true }));
  }

  /** Wakes the consumers, and corrects the answers that `add` gave. */
  async committed(answers: readonly Enqueued[], results: unknown): Promise<Enqueued[]> {
    const holders = new KeyHolders();
    for (const { request, reply } of this.#parts) {
      const ids = Array.isArray(results) && reply.ids(results);
      if (!ids) throw notCommitted();
      holders.note(request.jobs, ids);
    }
    await this.#client.keepOpen(() => this.#waker.wakeAll(this.#queues()));
    return answers.map((answer) => (answer.created ? holders.answerFor(answer) : answer));
  }

  #queues(): string[] {
    return this.#parts.map(({ request }) => request.queue);
  }
}

function notCommitted(): MillraceError {
  return new MillraceError(
    "invalid_option",
    "committed() needs the results of the batch that ran these statements: " +
      "await prepared.committed(await db.batch([yourQuery, ...prepared.statements])).",
  );
}
