// What the run and the app share about the rolling deploy.
import type { Millrace } from "../../../src/index.ts";

export type Version = "old" | "new";

export const TOPIC = "deploy";
export const SCHEDULE = "heartbeat";
export const SLOT = 1000;
/** How long a job on the queue that gains a limit of one runs. */
export const LIMITED_FOR = 50;

const keyOf = (input: unknown): { idempotencyKey: string } => ({ idempotencyKey: String(input) });

/** The work that each version makes of some numbers, during the deploy. */
export const OFFERS: Record<Version, (mill: Millrace, numbers: number[]) => Promise<unknown>> = {
  old: (mill, numbers) =>
    Promise.all([
      ...numbers.map((n) => mill.publish(TOPIC, n, keyOf(n))),
      mill.enqueueMany("deploy.limited", numbers, keyOf),
    ]),
  new: (mill, numbers) =>
    Promise.all([
      mill.enqueueMany("deploy.added", numbers, keyOf),
      mill.enqueueMany("deploy.widened", numbers.map(String), keyOf),
    ]),
};
