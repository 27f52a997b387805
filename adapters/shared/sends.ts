// Collects the outbox messages that acks and saves carry.

import type { Ack, Message } from "../../src/store/queue.ts";

export type MessageSender = Pick<Ack, "id" | "lease" | "sends">;

/** Each message comes with its job and lease, since it is stored only if that lease is still held. */
export function sendsOf(
  writes: readonly MessageSender[],
): (Message & { job: string; lease: string })[] {
  return writes
    .filter(({ sends }) => sends)
    .flatMap(({ id: job, lease, sends = [] }) => sends.map((each) => ({ job, lease, ...each })));
}
