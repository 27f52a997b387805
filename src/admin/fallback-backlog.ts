// What is waiting in the fallback. Reading it needs no first store.
import { listCarriers, unpack } from "../engine/fallback/carriers.ts";
import type { Forwarder } from "../engine/fallback/forwarder.ts";

export interface FallbackBacklog {
  waiting: number;
  /** Jobs that the first store would not take. */
  refused: number;
  /** When the oldest waiting job was enqueued. */
  oldestAt: Date | null;
  /** The id of the oldest refused job. */
  firstRefused: string | null;
}

export async function readBacklog(forwarder: Forwarder): Promise<FallbackBacklog> {
  const { scheduled: waiting = 0, cancelled: refused = 0 } = await forwarder.counts();
  const oldest = async (which: "waiting" | "refused", count: number) => {
    const page =
      count > 0 && (await listCarriers(forwarder.client, which, { limit: 1, maxBytes: 1 }));
    return page ? page.jobs.map(unpack)[0] : undefined;
  };
  const [first, stuck] = await Promise.all([
    oldest("waiting", waiting),
    oldest("refused", refused),
  ]);
  return {
    waiting,
    refused,
    oldestAt: first ? new Date(first.at) : null,
    firstRefused: stuck?.job.id ?? null,
  };
}
