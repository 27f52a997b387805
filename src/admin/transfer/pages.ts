// Reads one page of an export from all shards at once.
import { sliceByWeight } from "../../core/support/slices.ts";
import type { StoreClient } from "../../store/client.ts";
import type { Store } from "../../store/store.ts";
import type { DumpReply, DumpRequest } from "../../store/transfer.ts";
import type { ExportRecord } from "./records.ts";

export const PAGE_ITEMS = 1000;
export const PAGE_BYTES = 2_000_000;
// Shards are seldom equally full, so each is asked for at least this many items.
const FEWEST_OF_A_SHARD = 100;
const SHARDS_AT_ONCE = 6;

/** Some records of one part of an export, and where that part goes on, if it does. */
export interface PartPage<Position> {
  records: ExportRecord[];
  next?: Position;
}

/** The first items of the whole store, by `keyOf`, whether or not it has shards. `unlisted` are more shards to ask. */
export async function dumpPage<Item>(
  client: StoreClient,
  dump: (store: Store, request: DumpRequest<never>) => Promise<DumpReply<Item>>,
  keyOf: (item: Item) => string,
  unlisted: readonly string[] = [],
): Promise<DumpReply<Item>> {
  const shards = client.store.usesShards
    ? [...(await client.storedShards()), ...unlisted]
    : [undefined];
  const share = {
    limit: Math.max(FEWEST_OF_A_SHARD, Math.ceil(PAGE_ITEMS / shards.length)),
    maxBytes: PAGE_BYTES / shards.length,
  };
  let all: Item[] = [];
  let cut: string | undefined;
  // A few shards at a time, to bound memory: each returns its first item however large it is.
  for (const some of sliceByWeight<string | undefined>(shards, () => 1, SHARDS_AT_ONCE)) {
    const pages = await Promise.all(
      some.map((queue) => client.call((store) => dump(store, { ...share, queue }))),
    );
    // Stop at the end of any page that was cut short, or that shard's later items would be skipped.
    const ends = pages.flatMap(({ items, more }) => (more ? items.slice(-1).map(keyOf) : []));
    [cut] = [cut, ...ends].sort();
    all = [...all, ...pages.flatMap(({ items }) => items)].filter(
      (item) => cut === undefined || keyOf(item) <= cut,
    );
  }
  all.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  return { items: all.slice(0, PAGE_ITEMS), more: cut !== undefined || all.length > PAGE_ITEMS };
}
