// Builds an enqueue as a statement for the app to run in its own Drizzle `db.batch()`.

import { hasMethods, invalidOption } from "../../src/core/support/check.ts";
import type { StoreJoining } from "../../src/store/joining.ts";
import { batchMarkerOf, onlyInBatch, toDrizzle } from "../shared/drizzle.ts";
import { ensureLatest, type Migrator } from "../shared/schema-version.ts";
import { sql } from "../shared/sql.ts";
import { queryOf, replyOf } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { type DrizzleExecutor, firstRowOf } from "./transaction-forms.ts";
import { enqueue } from "./writes.ts";

export function enqueueInBatchOf(
  migrator: Migrator,
  options: PostgresDialectOptions,
): NonNullable<StoreJoining["enqueueInBatch"]> {
  let mayNeedMigrating = options.autoMigrate;
  return async (request) => {
    const db = checkBatchDatabase(request.db);
    // Our own calls migrate on failure and retry. The app's batch cannot, so migrate beforehand.
    if (mayNeedMigrating) await ensureLatest(migrator, options);
    mayNeedMigrating = false;
    const call = enqueue(options, request);
    const mark = batchMarkerOf(request);
    const query = sql`SELECT reply, ${mark}::text AS mark FROM (${queryOf(call, options)}) AS enqueued`;
    return {
      statements: [onlyInBatch(db.execute(toDrizzle(query)))],
      ids(results) {
        const cells = results.map(firstRowOf).find((row) => row[1] === mark);
        return cells && replyOf(call, cells[0] as string);
      },
    };
  };
}

function checkBatchDatabase(db: unknown): DrizzleExecutor {
  if (hasMethods<DrizzleExecutor>(db, "execute", "batch") && "$with" in db) return db;
  const expected =
    "a Drizzle database from drizzle-orm/neon-http; with other Postgres drivers, enqueue with { tx }";
  throw invalidOption("The db given to prepare()", expected, db);
}
