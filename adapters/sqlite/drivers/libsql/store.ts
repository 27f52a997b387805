import type { ResultSet, Transaction } from "@libsql/client";
import { hasMethods } from "../../../../src/core/support/check.ts";
import type { Store } from "../../../../src/store/store.ts";
import { codeOf } from "../../../shared/faults.ts";
import type { ResolvedSqlOptions } from "../../../shared/options.ts";
import { transactionEnded } from "../../../shared/transactions.ts";
import { type DrizzleBatchAdapter, enqueueInBatchOf } from "../../app-batch.ts";
import { type Joinable, joinTransactions } from "../../app-transaction.ts";
import { sqliteStore } from "../../store.ts";
import type { TransactionForm } from "../../transaction-forms.ts";
import { type LibsqlDriver, toLibsql } from "./driver.ts";

const DRIZZLE_BATCH: DrizzleBatchAdapter = {
  expected: "a Drizzle database from drizzle-orm/libsql",
  fits: (db) => "protocol" in (db.$client ?? {}),
  toItem: (db, query) => db.run(query),
  rowsOf: (result) => (result as Partial<ResultSet> | undefined)?.rows ?? [],
};

/** A store that joins the transactions and Drizzle batches of @libsql/client, and those of `others`. */
export function libsqlStore(
  driver: LibsqlDriver,
  others: Omit<Joinable, "isInFile">,
  options: ResolvedSqlOptions,
): Store {
  const store = sqliteStore(driver, options);
  const joinable: Joinable = {
    forms: [onLibsql(driver), ...others.forms],
    expected: others.expected,
    isInFile: (file) => isInFile(driver, file),
  };
  return {
    ...store,
    ...joinTransactions(joinable, options),
    enqueueInBatch: enqueueInBatchOf(store, options, DRIZZLE_BATCH),
  };
}

function onLibsql(own: LibsqlDriver): TransactionForm {
  return (tx) => {
    // Drizzle would send a request for each statement, so unwrap its transaction.
    const transaction = (tx as { session?: { tx?: unknown } } | null)?.session?.tx ?? tx;
    if (!hasMethods<Transaction>(transaction, "batch", "commit", "executeMultiple"))
      return undefined;
    return async (statements) => {
      try {
        return (await transaction.batch(toLibsql(statements))).map((result) => result.rows);
      } catch (error) {
        throw transaction.closed && /_CLOSED/.test(codeOf(error))
          ? transactionEnded(error)
          : own.translate(error);
      }
    };
  };
}

async function isInFile(own: LibsqlDriver, file: string): Promise<boolean> {
  try {
    return file === (await own.locate()) && file !== "";
  } catch (error) {
    // An in-memory database has one connection, so if ours is busy, this transaction is on it.
    if (codeOf(error) === "TRANSACTION_ACTIVE") return true;
    throw own.translate(error);
  }
}
