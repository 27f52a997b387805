// What is waiting in the fallback. Reading it needs no first store.
import {
  type CarrierKind,
  countOf,
  isCarrier,
  listCarriers,
  statesOf,
  unpack,
  type Waiting,
} from "../engine/fallback/carriers.ts";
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
  const counts = await forwarder.counts();
  const oldest = async (kind: CarrierKind): Promise<Waiting | undefined> => {
    const [state] = statesOf(counts, kind);
    const page = state && (await listCarriers(forwarder.client, { state, limit: 1, maxBytes: 1 }));
    return page?.jobs.filter(isCarrier).map(unpack)[0];
  };
  const [first, stuck] = await Promise.all([oldest("waiting"), oldest("refused")]);
  return {
    waiting: countOf(counts, "waiting"),
    refused: countOf(counts, "refused"),
    oldestAt: first ? new Date(first.at) : null,
    firstRefused: stuck?.job.id ?? null,
  };
}
