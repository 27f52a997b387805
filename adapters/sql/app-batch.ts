import { MillraceError } from "../../src/errors.ts";

/** A raw Drizzle query, as `db.batch()` sees it. */
export interface BatchItem {
  execute(): Promise<unknown>;
  /** Called with the statement's result once the whole batch has committed. */
  mapResult(result: unknown, isFromBatch?: boolean): unknown;
}

/** Makes a query report its result when its batch commits, and refuse to run outside one. */
export function watchedInBatch<Item extends BatchItem>(
  item: Item,
  onCommit: (result: unknown) => void,
): Item {
  const mapResult = item.mapResult.bind(item);
  item.mapResult = (result, isFromBatch) => {
    onCommit(result);
    return mapResult(result, isFromBatch);
  };
  item.execute = async () => {
    const message = "A prepared job's statements must run together, inside db.batch([...]).";
    throw new MillraceError("invalid_option", message);
  };
  return item;
}

export function hasBatch(db: unknown): boolean {
  return typeof (db as { batch?: unknown } | undefined)?.batch === "function";
}
