import { MillraceError } from "../core/errors.ts";
import type { BatchReply } from "../store/joining.ts";
import type { EnqueueRequest, NewJob } from "../store/queue.ts";
import { callStore } from "../store/retry.ts";
import type { Enqueued } from "./enqueue-types.ts";
import type { Connection } from "./options.ts";
import { cannotJoin, Holders, requestsFor } from "./store-jobs.ts";

/** Jobs turned into statements for the app's own `db.batch()`, and what became of them there. */
export class AppBatch {
  readonly #connection: Connection;
  readonly #db: unknown;
  readonly #parts: { request: EnqueueRequest; reply: BatchReply }[] = [];

  constructor(connection: Connection, db: unknown) {
    this.#connection = connection;
    this.#db = db;
  }

  get statements(): unknown[] {
    return this.#parts.flatMap(({ reply }) => reply.statements);
  }

  /** Answers as if every job were new, since nothing is stored yet. */
  async add(jobs: readonly NewJob[]): Promise<Enqueued[]> {
    const { store, clock } = this.#connection;
    const prepare = store.enqueueInBatch?.bind(store);
    if (!prepare) throw cannotJoin(this.#connection, "prepare()");
    for (const request of requestsFor(jobs)) {
      const reply = await callStore(clock, () => prepare({ ...request, db: this.#db }));
      this.#parts.push({ request, reply });
    }
    this.#connection.expectCommit(this.#queues());
    return jobs.map(({ id }) => ({ id, created: true }));
  }

  /** Wakes the consumers, and corrects the answers that `add` gave. */
  async committed(answers: readonly Enqueued[], results: unknown): Promise<Enqueued[]> {
    const holders = new Holders();
    for (const { request, reply } of this.#parts) {
      const ids = Array.isArray(results) && reply.ids(results);
      if (!ids) throw notCommitted();
      holders.note(request.jobs, ids);
    }
    await this.#connection.hold(() => this.#connection.wakeAll(this.#queues()));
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
