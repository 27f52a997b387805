// How to send a batch inside each library's transaction. No statement of the app's may come between
// two of ours, or it would corrupt the changes() that the counters read.

import { MillraceError } from "../../src/core/errors.ts";
import type { TransactionPin } from "../../src/store/joining.ts";
import type { Statement } from "../shared/statement.ts";
import {
  isKnexTransaction,
  isKyselyTransaction,
  isPrismaTransaction,
  notInTransaction,
  type RunStatement,
  runOnPrisma,
  transactionEnded,
  withKnex,
  withKysely,
} from "../shared/transactions.ts";
import type { SqliteRow } from "./driver.ts";
import { withPlainPlaceholders } from "./placeholders.ts";
import {
  type ConnectionPin,
  connectionOf,
  isSyncDatabase,
  type SyncConnection,
} from "./sync-connection.ts";

export type SendBatch = (statements: readonly Statement[]) => Promise<SqliteRow[][]>;

/** Gives `undefined` for a transaction of another library. */
export type TransactionForm = (tx: unknown, pin?: TransactionPin) => SendBatch | undefined;

const USE_ENQUEUE_SYNC = "In a callback that cannot await, use enqueueSync().";

function plain({ sql, params }: Statement): Statement {
  const rewritten = withPlainPlaceholders(sql);
  return { sql: rewritten.sql, params: rewritten.arrange(params) };
}

/** The connection under a Drizzle transaction on a synchronous driver. */
export function connectionUnderDrizzle(tx: unknown): SyncConnection | undefined {
  const { session, rollback } = (tx ?? {}) as {
    session?: { client?: unknown };
    rollback?: unknown;
  };
  return rollback && isSyncDatabase(session?.client) ? connectionOf(session.client) : undefined;
}

export const onConnection: TransactionForm = (tx, pin) => {
  if (connectionUnderDrizzle(tx)) {
    const message = `This transaction is synchronous, so it ends before enqueue() can write. ${USE_ENQUEUE_SYNC}`;
    throw new MillraceError("invalid_option", message);
  }
  if (!isSyncDatabase(tx)) return undefined;
  const connection = connectionOf(tx);
  return async (statements) => {
    const isOpen =
      connection.isInTransaction() && ((pin as ConnectionPin | undefined)?.isStillOpen() ?? true);
    if (!isOpen) throw notInTransaction(USE_ENQUEUE_SYNC);
    return connection.runWithin(statements);
  };
};

export const onKnex: TransactionForm = (tx) => {
  if (!isKnexTransaction(tx) || tx.client.driverName !== "better-sqlite3") return undefined;
  return (statements) =>
    withKnex(tx, (db) => {
      if (!isSyncDatabase(db) || !connectionOf(db).isInTransaction()) throw transactionEnded();
      return connectionOf(db).runWithin(statements);
    });
};

export const onKysely: TransactionForm = (tx) => {
  if (!isKyselyTransaction(tx)) return undefined;
  return (statements) =>
    withKysely(tx, async (run) => {
      if (!(await isInTransaction(run))) throw transactionEnded();
      const results: SqliteRow[][] = [];
      for (const statement of statements) results.push(await run(plain(statement)));
      return results;
    });
};

// Older versions of Kysely go on running statements after the transaction has ended.
async function isInTransaction(run: RunStatement): Promise<boolean> {
  const send = (sql: string): Promise<unknown> => run({ sql, params: [] });
  // On any other database, a second BEGIN might pass.
  await send("SELECT sqlite_version()").catch((cause: unknown) => {
    const message = "tx is not on a SQLite database, as the store is.";
    throw new MillraceError("invalid_option", message, { cause });
  });
  const hasBegun = await send("BEGIN").then(Boolean, () => false);
  if (hasBegun) await send("ROLLBACK");
  return !hasBegun;
}

export const onPrisma: TransactionForm = (tx) => {
  if (!isPrismaTransaction(tx)) return undefined;
  const run = (statement: Statement): Promise<SqliteRow[]> => runOnPrisma(tx, plain(statement));
  // Prisma sends the queries of one tick together, in order.
  return (statements) => Promise.all(statements.map(run));
};
