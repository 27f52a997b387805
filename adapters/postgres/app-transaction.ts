// Enqueues inside the app's own Drizzle transaction or batch.

import { type SQL, sql } from "drizzle-orm";
import { MillraceError } from "../../src/core/errors.ts";
import { hasMethods, invalidOption } from "../../src/core/support/check.ts";
import type { StoreJoining } from "../../src/store/joining.ts";
import {
  batchMarkerOf,
  notATransaction,
  onlyInBatch,
  transactionEnded,
} from "../shared/drizzle.ts";
import { codeOf } from "../shared/faults.ts";
import { ensureLatest } from "../shared/schema-version.ts";
import { queryOf, replyOf } from "./call.ts";
import type { PostgresDriver } from "./driver.ts";
import { translate } from "./faults.ts";
import { LATEST, migratorOf, versionIn } from "./migrate.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { enqueue } from "./writes.ts";

interface DrizzleExecutor {
  execute(query: SQL): PromiseLike<unknown>;
  batch?: unknown;
  rollback?: unknown;
  setTransaction?: unknown;
}

const NO_SUCH_SCHEMA_OR_FUNCTION = ["3F000", "42883"];

// After a transaction ends, Drizzle still runs statements on its `tx`: outside any transaction, or
// in the connection's next one. So record the start time when a `tx` is first seen, and store jobs
// only while that time still matches.
const TRANSACTION_START = "to_char(transaction_timestamp() AT TIME ZONE 'UTC', 'J.SSSS.US')";
const transactionStarts = new WeakMap<DrizzleExecutor, string>();

export function enqueueWithAppWrites(
  driver: PostgresDriver,
  options: PostgresDialectOptions,
): Required<StoreJoining> {
  const migrator = migratorOf(driver.queryOnOwnConnection, options);
  let mayNeedMigrating = options.autoMigrate;
  return {
    async enqueueInTransaction(request) {
      const tx = checkTransaction(request.tx);
      // Check the schema version first, because a failed enqueue would abort the app's transaction.
      const versionAndStart = `SELECT ${versionIn(options.schema)} || ' ' || ${TRANSACTION_START} AS reply`;
      const [version, start] = ((await run(tx, sql.raw(versionAndStart))) as string).split(" ");
      if (!transactionStarts.has(tx)) transactionStarts.set(tx, start as string);
      if (Number(version) !== LATEST) {
        await ensureLatest(migrator, options);
        // An open transaction learns of new schemas only when it locks a table for the first time.
        await run(tx, sql`SELECT FROM pg_catalog.pg_language LIMIT 0`);
      }
      const call = enqueue(options, request);
      const isStillOpen = sql`${sql.raw(TRANSACTION_START)} = ${transactionStarts.get(tx)}`;
      const reply = await run(tx, sql`${queryOf(call, options)} WHERE ${isStillOpen}`);
      if (reply === undefined) throw transactionEnded();
      return replyOf(call, reply);
    },

    async enqueueInBatch(request) {
      const db = checkBatchDatabase(request.db);
      // Our own calls migrate on failure and retry. The app's batch cannot, so migrate beforehand.
      if (mayNeedMigrating) await ensureLatest(migrator, options);
      mayNeedMigrating = false;
      const call = enqueue(options, request);
      const mark = batchMarkerOf(request);
      const query = sql`SELECT reply, ${mark}::text AS mark FROM (${queryOf(call, options)}) AS enqueued`;
      return {
        statements: [onlyInBatch(db.execute(query))],
        ids(results) {
          const cells = results.map(firstRowOf).find((row) => row[1] === mark);
          return cells && replyOf(call, cells[0] as string);
        },
      };
    },
  };
}

function checkTransaction(tx: unknown): DrizzleExecutor {
  if (hasMethods<DrizzleExecutor>(tx, "execute", "rollback", "setTransaction")) return tx;
  if (!hasMethods<DrizzleExecutor>(tx, "execute", "batch"))
    throw notATransaction(tx, "a Drizzle driver for Postgres");
  const message =
    "Neon over HTTP has no transactions to give as tx. Use mill.prepare() with db.batch().";
  throw new MillraceError("invalid_option", message);
}

function checkBatchDatabase(db: unknown): DrizzleExecutor {
  if (hasMethods<DrizzleExecutor>(db, "execute", "batch") && "$with" in db) return db;
  const expected =
    "a Drizzle database from drizzle-orm/neon-http; with other Postgres drivers, enqueue with { tx }";
  throw invalidOption("The db given to prepare()", expected, db);
}

async function run(tx: DrizzleExecutor, query: SQL): Promise<string | undefined> {
  try {
    return firstRowOf(await tx.execute(query))[0] as string | undefined;
  } catch (error) {
    // Unwrap Drizzle's error: its message quotes every bound value, including the jobs' inputs.
    const cause = isWrapper(error) ? error.cause : error;
    if (!NO_SUCH_SCHEMA_OR_FUNCTION.includes(codeOf(cause))) throw translate(cause, []);
    const message =
      "tx is not on the store's database, so no consumer would find the job. " +
      "Give the store the database that Drizzle uses.";
    throw new MillraceError("invalid_option", message, { cause });
  }
}

// Checks the shape and not the class, since the app may have its own copy of Drizzle.
function isWrapper(error: unknown): error is Error {
  return error instanceof Error && "params" in error && error.cause !== undefined;
}

// postgres.js gives the rows themselves, and the other drivers an object that holds them.
function firstRowOf(result: unknown): unknown[] {
  const rows = Array.isArray(result) ? result : (result as { rows?: unknown[] } | undefined)?.rows;
  return Object.values(rows?.[0] ?? {});
}
