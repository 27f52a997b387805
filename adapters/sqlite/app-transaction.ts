// Enqueues inside the app's own transaction.

import { isMillraceError, MillraceError } from "../../src/core/errors.ts";
import type { InTransaction, StoreJoining } from "../../src/store/joining.ts";
import type { Store } from "../../src/store/store.ts";
import type { DialectOptions } from "../shared/options.ts";
import { ensureLatest, type SchemaVersion } from "../shared/schema-version.ts";
import {
  isEndedError,
  isPrismaTransaction,
  notATransaction,
  transactionEnded,
} from "../shared/transactions.ts";
import { fileIn, LIST_FILES } from "./database-file.ts";
import { sqliteDialect } from "./dialect.ts";
import type { SqliteDriver } from "./driver.ts";
import { localError } from "./faults.ts";
import { migratorOf } from "./migrate.ts";
import { connectionOf, isSyncDatabase } from "./sync-connection.ts";
import {
  onConnection,
  onKnex,
  onKysely,
  onPrisma,
  type SendBatch,
  type TransactionForm,
} from "./transaction-forms.ts";

export interface Joinable {
  forms: readonly TransactionForm[];
  /** Names the forms, for an error message. */
  expected: string;
  /** Whether the store's database is in this file, which is `""` in memory. */
  isInFile(file: string): Promise<boolean>;
}

export const LOCAL_FORMS: Omit<Joinable, "isInFile"> = {
  forms: [onConnection, onKysely, onKnex, onPrisma],
  expected:
    "an open SQLite transaction from Drizzle, Kysely, Prisma or Knex on better-sqlite3, or a " +
    "better-sqlite3, node:sqlite or bun:sqlite database that is in one",
};

/** `""` in memory, and `undefined` if the server will not say. */
export async function fileOf(driver: SqliteDriver): Promise<string | undefined> {
  try {
    return fileIn((await driver.batch([LIST_FILES], "read"))[0]);
  } catch (error) {
    if (isMillraceError(error, "store_failed")) return undefined;
    throw error;
  }
}

export function joinTransactions(
  { forms, expected, isInFile }: Joinable,
  options: DialectOptions,
): Required<
  Pick<StoreJoining, "enqueueInTransaction" | "subscriptionsInTransaction" | "transactions">
> {
  const senderFor = ({ tx, pin }: InTransaction): SendBatch => {
    for (const form of forms) {
      const send = form(tx, pin);
      if (send) return send;
    }
    throw notATransaction(tx, expected);
  };
  const storeIn = async (request: InTransaction): Promise<Required<Store>> => {
    const send = senderFor(request);
    const driver: SqliteDriver = {
      batch: (statements) =>
        send(statements).catch((error: unknown) => {
          throw isEndedError(error) ? transactionEnded(error) : localError(error);
        }),
    };
    // The transaction holds the only write lock, so a first use has to migrate inside it.
    const migrator = migratorOf(driver);
    const upgradeFrom = async (version: SchemaVersion): Promise<void> => {
      const file = await fileOf(driver);
      if (file === undefined || !(await isInFile(file))) throw anotherDatabase();
      await migrator.upgradeFrom(version);
    };
    const checked = { ...migrator, upgradeFrom };
    // When a query fails, Prisma drops the app's later ones of that tick and reports success. So
    // ours must not fail, as they would on an old schema or beside another migration.
    if (isPrismaTransaction(request.tx)) {
      await afterOthersOn(request.tx, () => ensureLatest(checked, options));
    }
    return sqliteDialect(driver, options, { migrator: checked }) as Required<Store>;
  };
  return {
    transactions: { pin: (tx) => (isSyncDatabase(tx) ? connectionOf(tx).pin() : undefined) },
    enqueueInTransaction: async (request) => (await storeIn(request)).enqueue(request),
    subscriptionsInTransaction: async (request) => (await storeIn(request)).subscriptions(request),
  };
}

const lastTasks = new WeakMap<object, Promise<void>>();

function afterOthersOn(tx: object, task: () => Promise<void>): Promise<void> {
  const done = (lastTasks.get(tx) ?? Promise.resolve()).then(task, task);
  lastTasks.set(tx, done);
  return done;
}

export function anotherDatabase(): MillraceError {
  return new MillraceError(
    "invalid_option",
    "tx does not seem to be on the store's database, so no consumer would find the job. Give the " +
      "store the database that tx is on. If it is the same one, call mill.migrate() first.",
  );
}
