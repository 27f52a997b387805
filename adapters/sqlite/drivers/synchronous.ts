// The SQLite store on the app's own better-sqlite3, node:sqlite or bun:sqlite database.

import { isMillraceError, MillraceError } from "../../../src/core/errors.ts";
import type { TransactionRequest } from "../../../src/store/joining.ts";
import type { Store } from "../../../src/store/store.ts";
import { storeClosed } from "../../shared/faults.ts";
import type { ResolvedSqlOptions } from "../../shared/options.ts";
import { needsUpgrade } from "../../shared/schema-version.ts";
import type { Statement } from "../../shared/statement.ts";
import { notATransaction } from "../../shared/transactions.ts";
import { anotherDatabase, joinTransactions, LOCAL_FORMS } from "../app-transaction.ts";
import { SqliteBatch } from "../batch.ts";
import { fileIn, LIST_FILES } from "../database-file.ts";
import type { SqliteDriver, SqliteRow } from "../driver.ts";
import { enqueue } from "../enqueue.ts";
import { localError } from "../faults.ts";
import { COUNT_VERSION_TABLES, upgradeStatements, versionOf, versionQuery } from "../migrate.ts";
import { sqliteStore } from "../store.ts";
import {
  connectionOf,
  isSyncDatabase,
  type SyncConnection,
  type SyncDatabase,
} from "../sync-connection.ts";
import { connectionUnderDrizzle } from "../transaction-forms.ts";
import { waitForLock } from "../wait-for-lock.ts";
import { lostLogCheck } from "./file-guard.ts";

export function synchronousStore(db: SyncDatabase, options: ResolvedSqlOptions): Store {
  const own = connectionOf(db);
  let isClosed = false;
  let checkLog: (() => void) | undefined;
  const driver: SqliteDriver = {
    batch: (statements, mode) =>
      waitForLock(() => {
        if (isClosed) throw storeClosed();
        checkLog ??= lostLogCheck(fileOf(own));
        checkLog();
        const results = own.runAlone(statements, mode);
        checkLog();
        return results;
      }),
    close() {
      isClosed = true;
      own.freeStatements();
    },
  };
  // A database in memory has one connection, so a transaction on it is on ours.
  const isInFile = async (file: string): Promise<boolean> =>
    file === fileOf(own) && (file !== "" || own.isInTransaction());
  const { transactions, ...joining } = joinTransactions({ ...LOCAL_FORMS, isInFile }, options);
  return {
    ...sqliteStore(driver, options),
    ...joining,
    transactions: { ...transactions, enqueueSync: (request) => enqueueSync(own, request, options) },
  };
}

function fileOf(connection: SyncConnection): string {
  return fileIn(connection.run(LIST_FILES));
}

function enqueueSync(
  own: SyncConnection,
  request: TransactionRequest,
  options: ResolvedSqlOptions,
): string[] {
  const { tx } = request;
  const connection = isSyncDatabase(tx) ? connectionOf(tx) : connectionUnderDrizzle(tx);
  if (!connection) {
    const expected =
      "a better-sqlite3, node:sqlite or bun:sqlite database, or Drizzle's transaction on one, for " +
      "enqueueSync(). With any other, await enqueue()";
    throw notATransaction(tx, expected);
  }
  const send = (statements: Statement[]): SqliteRow[][] => {
    try {
      if (!connection.isInTransaction()) throw outsideTransaction();
      return connection.runWithin(statements);
    } catch (error) {
      throw localError(error);
    }
  };
  const batch = new SqliteBatch(options);
  const ids = enqueue(batch, request);
  try {
    batch.results = send(batch.toStatements());
  } catch (error) {
    if (!isMillraceError(error, "store_failed")) throw error;
    const [counted] = connection.run(COUNT_VERSION_TABLES);
    const version = versionOf(connection.run(versionQuery(counted))[0]);
    if (!needsUpgrade(version, options)) throw error;
    const isOnOurs =
      connection === own || (fileOf(own) !== "" && fileOf(own) === fileOf(connection));
    if (!isOnOurs) throw anotherDatabase();
    send(upgradeStatements(version));
    batch.results = send(batch.toStatements());
  }
  return ids();
}

function outsideTransaction(): MillraceError {
  const message =
    "The database given as tx is not in a transaction, so the job was not stored. Call " +
    "enqueueSync() inside one, or await enqueue() with no tx.";
  return new MillraceError("invalid_option", message);
}
