import type { ResultSet, Transaction } from "@libsql/client";
import { MillraceError } from "../../../../src/core/errors.ts";
import type { Store } from "../../../../src/store/store.ts";
import { notATransaction, transactionEnded } from "../../../shared/drizzle.ts";
import { codeOf } from "../../../shared/faults.ts";
import type { DialectOptions } from "../../../shared/options.ts";
import { withoutShards } from "../../../shared/without-shards.ts";
import { type DrizzleBatchAdapter, enqueueInBatchOf } from "../../app-batch.ts";
import type { SqliteDriver } from "../../driver.ts";
import { migratorOf } from "../../migrate.ts";
import { sqliteDialect } from "../../store.ts";
import { fileOf, type LibsqlDriver, toLibsql } from "./driver.ts";

const DRIZZLE_BATCH: DrizzleBatchAdapter = {
  expected: "a Drizzle database from drizzle-orm/libsql",
  fits: (db) => "protocol" in (db.$client ?? {}),
  toItem: (db, query) => db.run(query),
  rowsOf: (result) => (result as Partial<ResultSet> | undefined)?.rows ?? [],
};

/** The SQLite dialect, joined to the app's Drizzle transactions and batches on @libsql/client. */
export function libsqlStore(driver: LibsqlDriver, options: DialectOptions): Store {
  const store = withoutShards(sqliteDialect(driver, options));
  return {
    ...store,
    enqueueInBatch: enqueueInBatchOf(store, options, DRIZZLE_BATCH),
    enqueueInTransaction: async (request) =>
      storeWithin(transactionOf(request.tx), driver, options).enqueue(request),
  };
}

// Unwraps the libsql transaction, to send our statements as a batch. Drizzle would send one request
// each, and an app statement between two of ours would corrupt the changes() that the counters
// read.
function transactionOf(tx: unknown): Transaction {
  const inner = (tx as { session?: { tx?: Transaction } } | null)?.session?.tx;
  if (typeof inner?.batch === "function") return inner;
  throw notATransaction(tx, "drizzle-orm/libsql");
}

function storeWithin(transaction: Transaction, own: LibsqlDriver, options: DialectOptions): Store {
  const driver: SqliteDriver = {
    async batch(statements) {
      try {
        return (await transaction.batch(toLibsql(statements))).map((result) => result.rows);
      } catch (error) {
        throw transaction.closed && /_CLOSED/.test(codeOf(error))
          ? transactionEnded(error)
          : own.translate(error);
      }
    },
    close: () => {},
  };
  // The transaction holds the only write lock, so a first use has to migrate inside it.
  const migrator = migratorOf(driver);
  const upgradeFrom = async (version: number): Promise<void> => {
    if (!(await isSameDatabase(transaction, own))) throw anotherDatabase();
    await migrator.upgradeFrom(version);
  };
  return sqliteDialect(driver, options, { migrator: { ...migrator, upgradeFrom } });
}

async function isSameDatabase(transaction: Transaction, own: LibsqlDriver): Promise<boolean> {
  try {
    const file = await fileOf(transaction);
    return file === (await own.locate()) && file !== "";
  } catch (error) {
    // An in-memory database has one connection, so if ours is busy, this transaction is on it.
    if (codeOf(error) === "TRANSACTION_ACTIVE") return true;
    // The server refuses to name its file, so we cannot confirm that the database is the same.
    if (codeOf(error).startsWith("SQL_")) return false;
    throw own.translate(error);
  }
}

function anotherDatabase(): MillraceError {
  return new MillraceError(
    "invalid_option",
    "tx does not seem to be on the store's database, so no consumer would find the job. Give the " +
      "store the database that Drizzle uses. If it is the same one, call mill.migrate() first.",
  );
}
