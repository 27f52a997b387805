// Recognises the app's transactions, and words the refusals. Each is known by its shape, since the
// libraries are not ours to import, and their classes change between versions.

import { MillraceError, messageOf } from "../../src/core/errors.ts";
import { hasMethods } from "../../src/core/support/check.ts";
import { codeOf } from "./faults.ts";
import type { Statement } from "./statement.ts";

/** Runs one statement, and gives each row's values. */
export type RunStatement = (statement: Statement) => Promise<unknown[][]>;

interface KyselyConnection {
  executeQuery(query: object): Promise<{ rows: object[] }>;
}

export interface KyselyTransaction {
  isTransaction: true;
  getExecutor(): {
    provideConnection<T>(use: (connection: KyselyConnection) => Promise<T>): Promise<T>;
  };
}

export function isKyselyTransaction(tx: unknown): tx is KyselyTransaction {
  return hasMethods<KyselyTransaction>(tx, "getExecutor") && tx.isTransaction === true;
}

/** Has the connection to itself meanwhile, and bypasses plugins, which may rewrite results. */
export async function withKysely<T>(
  tx: KyselyTransaction,
  use: (run: RunStatement) => Promise<T>,
): Promise<T> {
  return tx.getExecutor().provideConnection((connection) =>
    use(async ({ sql, params }) => {
      const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] };
      const compiled = { sql, parameters: params, query, queryId: { queryId: "millrace" } };
      return (await connection.executeQuery(compiled)).rows.map(Object.values);
    }),
  );
}

export interface KnexTransaction {
  isCompleted(): boolean;
  raw: unknown;
  client: { driverName?: string; acquireConnection(): Promise<unknown> };
}

export function isKnexTransaction(tx: unknown): tx is KnexTransaction {
  return hasMethods<KnexTransaction>(tx, "isCompleted", "raw");
}

/** Gives `use` the driver's own connection. Knex's errors would quote the jobs' inputs. */
export async function withKnex<T>(
  tx: KnexTransaction,
  use: (connection: unknown) => T | Promise<T>,
): Promise<T> {
  const connection = await tx.client.acquireConnection();
  if (tx.isCompleted()) throw transactionEnded();
  return use(connection);
}

export interface PrismaTransaction {
  $queryRawUnsafe(sql: string, ...params: unknown[]): PromiseLike<object[]>;
}

export function isPrismaTransaction(tx: unknown): tx is PrismaTransaction {
  return hasMethods<PrismaTransaction>(tx, "$queryRawUnsafe") && !isDatabase(tx);
}

export async function runOnPrisma(
  tx: PrismaTransaction,
  { sql, params }: Statement,
): Promise<unknown[][]> {
  return (await tx.$queryRawUnsafe(sql, ...params)).map(Object.values);
}

/** Whether this is a database or a pool, from which transactions are begun. */
export function isDatabase(given: unknown): boolean {
  const has = (...names: string[]): boolean => hasMethods<Record<string, unknown>>(given, ...names);
  const { isTransaction, totalCount } = (given ?? {}) as Record<string, unknown>;
  if (has("transaction")) return !has("rollback") && isTransaction !== true;
  return has("$connect") || has("begin", "end") || typeof totalCount === "number";
}

/** `expected` lists what the store can join. */
export function notATransaction(tx: unknown, expected: string): MillraceError {
  return new MillraceError(
    "invalid_option",
    `tx must be ${expected}.` +
      (isDatabase(tx)
        ? " This is the database itself, so the job would not wait for a commit."
        : ""),
  );
}

export function transactionEnded(cause?: unknown): MillraceError {
  const message =
    "The transaction had ended, so the job was not stored. Await each enqueue inside it.";
  return new MillraceError("invalid_option", message, { cause });
}

/** For a connection, which may never have been in a transaction at all. */
export function notInTransaction(cure = ""): MillraceError {
  const message =
    "The connection given as tx was not in a transaction, or that had ended, so the job was not " +
    `stored. Await each enqueue between BEGIN and COMMIT. ${cure}`;
  return new MillraceError("invalid_option", message.trimEnd());
}

// From Prisma and postgres.js, and from Kysely and PGlite.
const ENDED_CODES = ["P2028", "UNSAFE_TRANSACTION", "TRANSACTION_ROLLED_BACK"];
const ENDED_MESSAGE = /^Transaction (is already|is closed|was aborted)/;

/** Whether a library refused a statement because its transaction was over. */
export function isEndedError(error: unknown): boolean {
  return ENDED_CODES.includes(codeOf(error)) || ENDED_MESSAGE.test(messageOf(error));
}
