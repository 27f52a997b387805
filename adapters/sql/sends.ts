import type { Ack, Message } from "../../src/store/queue.ts";

/** The messages of some acks, each with the job and lease that must hold for it to be posted. */
export function sendsOf(acks: readonly Ack[]): (Message & { job: string; lease: string })[] {
  return acks
    .filter(({ sends }) => sends)
    .flatMap(({ id: job, lease, sends = [] }) => sends.map((each) => ({ job, lease, ...each })));
}
