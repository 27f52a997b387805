import type { Ack, Message } from "../../src/store/queue.ts";

export type MessageSender = Pick<Ack, "id" | "lease" | "sends">;

/** The messages of acks or saves, each with the job and lease that must hold for it to be posted. */
export function sendsOf(
  writes: readonly MessageSender[],
): (Message & { job: string; lease: string })[] {
  return writes
    .filter(({ sends }) => sends)
    .flatMap(({ id: job, lease, sends = [] }) => sends.map((each) => ({ job, lease, ...each })));
}
