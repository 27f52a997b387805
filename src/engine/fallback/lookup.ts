// Reads that must not wait for a first store that is down.
import { wallTime } from "../../core/support/clock.ts";
import type { JobRef, StoredJob } from "../../store/admin.ts";
import { StoreClient } from "../../store/client.ts";
import { isOutage } from "../../store/fallback.ts";
import { asStored, holderOf, isFor } from "./carriers.ts";

/** The client, with one try for each call, and none while the store is being left alone. */
export function failingFast(client: StoreClient): StoreClient {
  const { store, clock, fallback } = client;
  if (!fallback) return client;
  const call: StoreClient["call"] = (operation) =>
    client.keepOpen(() => fallback.tryFirst(() => operation(store)));
  return Object.assign(new StoreClient(store, clock), { call });
}

/** Finds a job in whichever store has it. */
export async function findInEither(client: StoreClient, ref: JobRef): Promise<StoredJob | null> {
  const { fallback, clock } = client;
  const read = (id = ref.id): Promise<StoredJob | null> =>
    client.call((store) => store.get({ ...ref, id }));
  if (!fallback) return read();
  return client.keepOpen(async () => {
    try {
      const stored = await failingFast(client).call((store) => store.get(ref));
      if (stored) return stored;
    } catch (error) {
      if (!isOutage(error)) throw error;
    }
    const found = await fallback.find(ref.id).catch(async (fault: unknown) => {
      // Only the first store can answer now, and its "no" proves nothing.
      if (await read()) return null;
      throw fault;
    });
    // A job is stored before its carrier goes, so one that has just moved is found here.
    if (!found || !isFor(found, ref.id)) return read();
    const holder = holderOf(found);
    return holder ? read(holder) : asStored(found, wallTime(clock));
  });
}
