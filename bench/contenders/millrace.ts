import { postgres } from "../../adapters/postgres/drivers/postgres.ts";
import { sqlite } from "../../adapters/sqlite/drivers/sqlite.ts";
import { createMillrace, defineJob, type Store } from "../../src/index.ts";
import type { Input, Open, Place } from "./contender.ts";

export function storeAt({ url, synchronous }: Pick<Place, "url" | "synchronous">): Store {
  return url.startsWith("postgres") ? postgres(url) : sqlite(url, { synchronous });
}

export const open: Open = async (place) => {
  let handle: (input: Input) => void;
  let storeCalls = 0;
  const job = defineJob({ name: "noop", run: (input: Input) => handle(input) });
  const mill = createMillrace({ store: storeAt(place), jobs: [job] });
  const observer = createMillrace({ store: storeAt({ ...place, url: place.directUrl }) });
  await mill.migrate();
  return {
    enqueue: async (inputs) => void (await mill.enqueueMany(job, inputs)),
    async consume(handler) {
      handle = handler;
      const drained = mill.drain();
      return async () => ({ storeCalls } = await drained);
    },
    async isSettled() {
      const { ready, running, scheduled, dead } = await observer.stats("default");
      return ready + running + scheduled + dead === 0;
    },
    storeCalls: () => storeCalls,
    close: () => Promise.all([mill.close(), observer.close()]),
  };
};
