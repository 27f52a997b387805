// A receipt is a row of names, each with a value, filed under a label that starts with a time.
//
// | For                   | Label            | Name                 | Value                 |
// | --------------------- | ---------------- | -------------------- | --------------------- |
// | A job that has no row | Its id's start   | Its id               | The id to answer with |
// | One with a call's key | The key's token  | Its name and its key | The same              |
// | A change to jobs      | The call's token | Each job's id        | A `ChangeResult`      |
// | Any other call        | The call's token | The same             | Empty                 |
//
// A bookmark is a row too, under its name and the queue `BOOKMARKS`.
//
// Whatever writes one deletes a few that have expired, so a queue needs no sweep to keep up.

import type { Ack } from "../../src/store/queue.ts";
import { RECEIPT_LIFE } from "../../src/store/receipts.ts";

/** Ids that share this many characters were made by one client in one millisecond, 1,024 at most. */
export const ID_LABEL_LENGTH = 21;

/** No queue can have this name. */
export const BOOKMARKS = "~bookmarks";

export type ChangeResult = "unchanged" | "live" | "finished";

/** The jobs that may be deleted while their enqueue can still be repeated. */
export function soonDeleted(acks: readonly Ack[] = []): string[] {
  return acks.filter(({ keepFor }) => keepFor < RECEIPT_LIFE).map(({ id }) => id);
}

export function idsWith(results: Iterable<[string, unknown]>, ...wanted: ChangeResult[]): string[] {
  return [...results]
    .filter(([, result]) => wanted.includes(result as ChangeResult))
    .map(([id]) => id)
    .sort();
}
