// Helpers for enqueueing inside the app's Drizzle batches.

import { MillraceError } from "../../src/core/errors.ts";
import type { EnqueueRequest } from "../../src/store/queue.ts";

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
