// Helpers for enqueueing inside the app's Drizzle transactions and batches.

import { MillraceError } from "../../src/core/errors.ts";
import { hasMethods } from "../../src/core/support/check.ts";
import type { EnqueueRequest } from "../../src/store/queue.ts";

// Drizzle objects are recognised by their methods, because its classes change between versions.

/** Makes a raw Drizzle query refuse to be awaited by itself. A batch does not call `execute`. */
export function onlyInBatch<Query extends object>(query: Query): Query {
  const execute = async (): Promise<never> => {
    const message = "A prepared job's statements must run together, inside db.batch([...]).";
    throw new MillraceError("invalid_option", message);
  };
  return Object.assign(query, { execute });
}

/** A marker that our last statement returns, to locate our results among those of the app's batch. */
export function batchMarkerOf({ jobs }: EnqueueRequest): string {
  return `millrace ${jobs[0]?.id}`;
}

/** `driver` names the Drizzle driver whose transactions the store can join. */
export function notATransaction(tx: unknown, driver: string): MillraceError {
  const isDatabase = hasMethods<{ transaction: unknown }>(tx, "transaction") && !("rollback" in tx);
  return new MillraceError(
    "invalid_option",
    `tx must be what db.transaction() passes to its callback, with ${driver}.` +
      (isDatabase ? " This is the database itself, so the job would not wait for a commit." : ""),
  );
}

export function transactionEnded(cause?: unknown): MillraceError {
  const message =
    "The transaction had ended, so the job was not stored. Await each enqueue inside it.";
  return new MillraceError("invalid_option", message, { cause });
}
