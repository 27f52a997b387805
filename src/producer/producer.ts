import { checkOptions } from "../core/support/check.ts";
import { createEnqueuer } from "./enqueue.ts";
import type { Enqueuer, JobCatalog } from "./enqueue-types.ts";
import { Connection, type ProducerOptions } from "./options.ts";
import { type Publisher, relay } from "./publish.ts";

export interface Producer<Catalog extends JobCatalog = []>
  extends Enqueuer<Catalog, false>,
    Publisher {
  /** Waits for enqueues in flight, then closes the store. */
  close(): Promise<void>;
}

/**
 * A client that can only enqueue, and bundles no engine. To have names and inputs checked without
 * bundling handlers, import the jobs' type alone: `createProducer<typeof jobs>({ store })`.
 */
export function createProducer<Catalog extends JobCatalog = []>(
  options: ProducerOptions,
): Producer<Catalog> {
  checkOptions(
    options,
    ["store", "queues", "wake", "middleware", "log", "clock"],
    "createProducer()",
  );
  const connection = new Connection(options);
  const enqueuer = createEnqueuer<Catalog, false>(connection);
  return {
    ...enqueuer,
    publish: (...event) => relay((enqueuer as Enqueuer<[], false>).enqueue, ...event),
    close: () => connection.close(),
  };
}
