import { is, type SQL, sql } from "drizzle-orm";
import { PgDatabase, PgTransaction } from "drizzle-orm/pg-core";
import { MillraceError } from "../../src/errors.ts";
import type { StoreJoining } from "../../src/store/joining.ts";
import { invalidOption } from "../../src/support/check.ts";
import { type BatchItem, hasBatch, watchedInBatch } from "../sql/app-batch.ts";
import { codeOf } from "../sql/faults.ts";
import { ensureLatest } from "../sql/schema-version.ts";
import { type PostgresDialectOptions, queryOf, replyOf } from "./call.ts";
import type { PostgresDriver } from "./driver.ts";
import { translate } from "./faults.ts";
import { LATEST, migratorOf, versionIn } from "./migrate.ts";
import { enqueue } from "./writes.ts";

interface Executor {
  execute(query: SQL): PromiseLike<unknown>;
}

const NO_SUCH_SCHEMA_OR_FUNCTION = ["3F000", "42883"];

// Once a transaction has ended, Drizzle runs its statements with none, or in the connection's next.
// So a job is stored only in the transaction in which its `tx` was first seen.
const TRANSACTION_START = "to_char(transaction_timestamp() AT TIME ZONE 'UTC', 'J.SSSS.US')";
const starts = new WeakMap<Executor, string>();

export function joining(
  driver: PostgresDriver,
  options: PostgresDialectOptions,
): Required<StoreJoining> {
  const migrator = migratorOf(driver.queryAside, options);
  let mayNeedMigrating = options.autoMigrate;
  return {
    async enqueueInTransaction(request) {
      const tx = checkTransaction(request.tx);
      // A failed statement would end the transaction, so the version is read first.
      const both = `SELECT ${versionIn(options.schema)} || ' ' || ${TRANSACTION_START} AS reply`;
      const [version, start] = ((await run(tx, sql.raw(both))) as string).split(" ");
      if (!starts.has(tx)) starts.set(tx, start as string);
      if (Number(version) !== LATEST) {
        await ensureLatest(migrator, options);
        // An open transaction learns of new schemas only when it locks a table for the first time.
        await run(tx, sql`SELECT FROM pg_catalog.pg_language LIMIT 0`);
      }
      const call = enqueue(options, request);
      const isStillOpen = sql`${sql.raw(TRANSACTION_START)} = ${starts.get(tx)}`;
      const reply = await run(tx, sql`${queryOf(call, options)} WHERE ${isStillOpen}`);
      if (reply !== undefined) return replyOf(call, reply);
      throw new MillraceError(
        "invalid_option",
        "The transaction had ended, so the job was not stored. Await each enqueue inside it.",
      );
    },

    async enqueueInBatch(request) {
      const db = checkBatchDatabase(request.db);
      // The app's batch cannot stop to migrate, as our own calls do.
      if (mayNeedMigrating) await ensureLatest(migrator, options);
      mayNeedMigrating = false;
      const call = enqueue(options, request);
      let ids: string[] | undefined;
      const item = db.execute(queryOf(call, options)) as unknown as BatchItem;
      watchedInBatch(item, (result) => {
        ids = replyOf(call, replyIn(result));
      });
      return { statements: [item], ids: () => ids };
    },
  };
}

function checkTransaction(tx: unknown): Executor {
  if (is(tx, PgTransaction)) return tx;
  const expected = hasBatch(tx)
    ? "a transaction, which Neon over HTTP does not have; use mill.prepare() with db.batch()"
    : "what db.transaction() passes to its callback, with a Drizzle driver for Postgres";
  throw invalidOption("tx", expected, tx);
}

function checkBatchDatabase(db: unknown): Executor {
  if (is(db, PgDatabase) && hasBatch(db)) return db;
  const expected =
    "a Drizzle database from drizzle-orm/neon-http; with other Postgres drivers, enqueue with { tx }";
  throw invalidOption("The db given to prepare()", expected, db);
}

async function run(tx: Executor, query: SQL): Promise<string | undefined> {
  try {
    return replyIn(await tx.execute(query));
  } catch (error) {
    // Drizzle's wrapper quotes every bound value, and so the jobs' inputs.
    const cause = isWrapper(error) ? error.cause : error;
    if (!NO_SUCH_SCHEMA_OR_FUNCTION.includes(codeOf(cause))) throw translate(cause, []);
    const message =
      "tx is not on the store's database, so no consumer would find the job. " +
      "Give the store the database that Drizzle uses.";
    throw new MillraceError("invalid_option", message, { cause });
  }
}

// By its shape, since the app may have its own copy of Drizzle.
function isWrapper(error: unknown): error is Error {
  return error instanceof Error && "params" in error && error.cause !== undefined;
}

// postgres.js gives the rows themselves, and the other drivers an object that holds them.
function replyIn(result: unknown): string | undefined {
  const rows = Array.isArray(result) ? result : (result as { rows: unknown[] }).rows;
  return (rows[0] as { reply: string } | undefined)?.reply;
}
