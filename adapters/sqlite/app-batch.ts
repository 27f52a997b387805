import { type SQL, sql } from "drizzle-orm";
import { hasMethods, invalidOption } from "../../src/core/support/check.ts";
import type { StoreJoining } from "../../src/store/joining.ts";
import type { Store } from "../../src/store/store.ts";
import { batchMarkerOf, onlyInBatch } from "../shared/drizzle.ts";
import type { DialectOptions } from "../shared/options.ts";
import { SqliteBatch } from "./batch.ts";
import type { SqliteRow } from "./driver.ts";
import { enqueue } from "./enqueue.ts";

/** A Drizzle database on SQLite. */
interface AppDatabase {
  run(query: SQL): { getQuery(): { sql: string } };
  batch: unknown;
  $client?: object;
}

/** What differs between Drizzle's batches on one driver and on another. */
export interface DrizzleBatchAdapter {
  /** Names the kind of Drizzle database, for a message. */
  expected: string;
  fits(db: AppDatabase): boolean;
  toItem(db: AppDatabase, query: SQL): object;
  /** No rows, if the result is of one of the app's own queries and has another shape. */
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
    // The app's batch cannot stop to migrate, as ours do.
    if (mayNeedMigrating) await store.enqueue({ queue: request.queue, jobs: [] });
    mayNeedMigrating = false;
    const batch = new SqliteBatch(options);
    const ids = enqueue(batch, request);
    const mark = batchMarkerOf(request);
    batch.add(sql`SELECT ${mark} AS mark`);
    return {
      statements: batch.queries.map((query) => onlyInBatch(adapter.toItem(db, query))),
      ids(results) {
        const end = results.findIndex((result) => adapter.rowsOf(result)[0]?.[0] === mark) + 1;
        if (end < batch.queries.length) return undefined;
        batch.results = results.slice(end - batch.queries.length, end).map(adapter.rowsOf);
        return ids();
      },
    };
  };
}
