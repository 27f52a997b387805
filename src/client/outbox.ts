import type { Message, NewJob } from "../store/queue.ts";
import type { Connection } from "./connection.ts";
import { deliver } from "./deliver.ts";

// No transaction spans two Durable Objects. So a job for another queue is written, with the ack that
// calls for it, to the outbox of the ack's own queue. Its id makes a second delivery harmless.

const PAGE = 100;

export function messageFor(job: NewJob): Message {
  return { id: job.id, body: JSON.stringify(job) };
}

/** Delivers the first messages. Returns how many there were. */
export async function flushOutbox(connection: Connection, queue: string): Promise<number> {
  const messages = await connection.call((store) =>
    store.outbox({ queue, delivered: [], limit: PAGE }),
  );
  if (messages.length === 0) return 0;
  await deliver(
    connection,
    messages.map(({ body }) => JSON.parse(body)),
  );
  const delivered = messages.map(({ id }) => id);
  await connection.call((store) => store.outbox({ queue, delivered, limit: 0 }));
  return messages.length;
}
