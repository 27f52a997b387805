// Builds an enqueue as statements for the app to run in its own Drizzle `db.batch()`.

import type { SQLWrapper } from "drizzle-orm";
import { hasMethods, invalidOption } from "../../src/core/support/check.ts";
import type { StoreJoining } from "../../src/store/joining.ts";
import type { Store } from "../../src/store/store.ts";
import { batchMarkerOf, onlyInBatch, toDrizzle } from "../shared/drizzle.ts";
import type { DialectOptions } from "../shared/options.ts";
import { sql } from "../shared/sql.ts";
import { SqliteBatch } from "./batch.ts";
import type { SqliteRow } from "./driver.ts";
import { enqueue } from "./enqueue.ts";

/** A Drizzle database on SQLite. */
interface AppDatabase {
  run(query: SQLWrapper): { getQuery(): { sql: string } };
  batch: unknown;
  $client?: object;
}

/** The parts of Drizzle's batch API that differ between drivers. */
export interface DrizzleBatchAdapter {
  /** Describes the expected Drizzle database, for an error message. */
  expected: string;
  fits(db: AppDatabase): boolean;
  toItem(db: AppDatabase, query: SQLWrapper): object;
  /** Returns no rows for a result of another shape, as the app's own queries may have. */
  rowsOf(result: unknown): SqliteRow[];
}

export function enqueueInBatchOf(
  store: Store,
  options: DialectOptions,
  adapter: DrizzleBatchAdapter,
): NonNullable<StoreJoining["enqueueInBatch"]> {
  let mayNeedMigrating = options.autoMigrate;
  return async (request) => {
    const { db } = request;
    if (!(hasMethods<AppDatabase>(db, "run", "batch") && adapter.fits(db))) {
      throw invalidOption("The db given to prepare()", adapter.expected, db);
    }
    // Our own batches migrate on failure. The app's cannot, so migrate first with an empty enqueue.
    if (mayNeedMigrating) await store.enqueue({ queue: request.queue, jobs: [] });
    mayNeedMigrating = false;
    const batch = new SqliteBatch(options);
    const ids = enqueue(batch, request);
    const mark = batchMarkerOf(request);
    batch.add(sql`SELECT ${mark} AS mark`);
    return {
      statements: batch.queries.map((query) => onlyInBatch(adapter.toItem(db, toDrizzle(query)))),
      ids(results) {
        const end = results.findIndex((result) => adapter.rowsOf(result)[0]?.[0] === mark) + 1;
        if (end < batch.queries.length) return undefined;
        batch.results = results.slice(end - batch.queries.length, end).map(adapter.rowsOf);
        return ids();
      },
    };
  };
}
