import { groupBy } from "../../core/support/slices.ts";
import { type AskForPage, readEntries } from "../../producer/journal/entries.ts";
import { History } from "./history.ts";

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
