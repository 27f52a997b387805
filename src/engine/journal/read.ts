import { groupBy } from "../../core/support/slices.ts";
import { type AskForPage, readEntries } from "../../producer/journal/entries.ts";
import type { JobRef } from "../../store/admin.ts";
import type { StoreClient } from "../../store/client.ts";
import { History } from "./history.ts";

export async function readHistory(client: StoreClient, { queue, id }: JobRef): Promise<History> {
  const ask: AskForPage = (request) => client.call((store) => store.journal(request));
  return (await readHistories(ask, queue, [id]))[0] as History;
}

/** In the order of the ids. */
export async function readHistories(
  ask: AskForPage,
  queue: string,
  ids: readonly string[],
): Promise<History[]> {
  const histories = ids.map(() => new History());
  const places = groupBy([...ids.keys()], (place) => ids[place]);
  await readEntries(ask, { queue, ids }, (entry) => {
    for (const place of places.get(entry.job) ?? []) histories[place]?.read(entry);
  });
  return histories.map((history) => history.complete());
}
