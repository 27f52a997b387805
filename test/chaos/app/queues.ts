import type { QueueOptions } from "../../../src/index.ts";

/** The bundler fills it in. */
declare const CHAOS_LEASE: number;

const settings = { lease: CHAOS_LEASE, concurrency: 64, consumers: 2 };

export const queues: Record<string, QueueOptions> = {
  default: settings,
  plain: { ...settings, shards: 2 },
  keyed: { ...settings, perKey: 1 },
  "millrace.topics": { ...settings, perKey: 1 },
};
