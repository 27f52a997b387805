import { is, type SQL } from "drizzle-orm";
import { BaseSQLiteDatabase } from "drizzle-orm/sqlite-core";
import type { StoreJoining } from "../../src/store/joining.ts";
import type { Store } from "../../src/store/store.ts";
import { invalidOption } from "../../src/support/check.ts";
import { type BatchItem, hasBatch, watchedInBatch } from "../sql/app-batch.ts";
import type { DialectOptions } from "../sql/options.ts";
import { Batch } from "./batch.ts";
import type { Row } from "./driver.ts";
import { enqueue } from "./enqueue.ts";

export type AppDatabase = BaseSQLiteDatabase<"async", unknown>;

/** What differs between Drizzle's batches on one driver and on another. */
export interface BatchFlavour {
  /** Names the kind of Drizzle database, for a message. */
  expected: string;
  fits(db: AppDatabase): boolean;
  toItem(db: AppDatabase, query: SQL): BatchItem;
  rowsOf(result: unknown): Row[];
}

export function enqueueInBatchOf(
  store: Store,
  options: DialectOptions,
  flavour: BatchFlavour,
): NonNullable<StoreJoining["enqueueInBatch"]> {
  let mayNeedMigrating = options.autoMigrate;
  return async (request) => {
    const db = request.db as AppDatabase;
    if (!(is(db, BaseSQLiteDatabase) && hasBatch(db) && flavour.fits(db))) {
      throw invalidOption("The db given to prepare()", flavour.expected, request.db);
    }
    // The app's batch cannot stop to migrate, as ours do.
    if (mayNeedMigrating) await store.enqueue({ queue: request.queue, jobs: [] });
    mayNeedMigrating = false;
    const batch = new Batch(options);
    const ids = enqueue(batch, request);
    const statements = batch.queries.map((query, index) =>
      watchedInBatch(flavour.toItem(db, query), (result) => {
        batch.results[index] = flavour.rowsOf(result);
      }),
    );
    const hasRun = (): boolean => batch.queries.every((_, index) => index in batch.results);
    return { statements, ids: () => (hasRun() ? ids() : undefined) };
  };
}
