// How to run a query inside each library's transaction.

import type { SQLWrapper } from "drizzle-orm";
import { MillraceError } from "../../src/core/errors.ts";
import { hasMethods } from "../../src/core/support/check.ts";
import { toDrizzle } from "../shared/drizzle.ts";
import type { SQL } from "../shared/sql.ts";
import type { Statement } from "../shared/statement.ts";
import {
  isDatabase,
  isKnexTransaction,
  isKyselyTransaction,
  isPrismaTransaction,
  notATransaction,
  runOnPrisma,
  withKnex,
  withKysely,
} from "../shared/transactions.ts";
import { toStatement } from "./call.ts";
import {
  isPgClient,
  isPostgresJsSql,
  type PgQueryable,
  runOnPg,
  runOnPostgresJs,
} from "./clients.ts";
import { isReservedConnection, whileReserved } from "./reserved-connections.ts";

/** Gives the query's first cell. */
export type RunQuery = (query: SQL) => Promise<unknown>;

export interface DrizzleExecutor {
  execute(query: SQLWrapper): PromiseLike<unknown>;
  batch?: unknown;
  rollback?: unknown;
  setTransaction?: unknown;
}

interface PgliteTransaction {
  query(sql: string, params: unknown[]): Promise<unknown>;
  exec: unknown;
  rollback: unknown;
}

const EXPECTED =
  "an open Postgres transaction from Drizzle, Kysely, Knex, Prisma, postgres.js or PGlite, or a " +
  "node-postgres client that is in one";

/** Whether `tx` is a connection, which outlives its transactions. */
export function isConnection(tx: unknown): boolean {
  return isPgClient(tx) || isReservedConnection(tx);
}

export function runnerFor(tx: unknown): RunQuery {
  if (hasMethods<DrizzleExecutor>(tx, "execute", "rollback", "setTransaction")) {
    return (query) => runOnDrizzle(tx, query);
  }
  const run = statementRunnerFor(tx);
  if (run) return (query) => run(toStatement(query));
  if (!hasMethods<DrizzleExecutor>(tx, "execute", "batch")) throw notATransaction(tx, EXPECTED);
  const message =
    "Neon over HTTP has no transactions to give as tx. Use mill.prepare() with db.batch().";
  throw new MillraceError("invalid_option", message);
}

function statementRunnerFor(tx: unknown): ((statement: Statement) => Promise<unknown>) | undefined {
  if (isDatabase(tx)) return undefined;
  if (isPgClient(tx)) return (statement) => runOnPg(tx, statement);
  if (isReservedConnection(tx)) {
    return (statement) => whileReserved(tx, () => runOnPostgresJs(tx, statement));
  }
  if (isPostgresJsSql(tx)) return (statement) => runOnPostgresJs(tx, statement);
  if (isKyselyTransaction(tx)) {
    return (statement) => withKysely(tx, async (run) => (await run(statement))[0]?.[0]);
  }
  if (isKnexTransaction(tx) && /^pg/.test(tx.client.driverName ?? "")) {
    return (statement) => withKnex(tx, (client) => runOnPg(client as PgQueryable, statement));
  }
  if (isPrismaTransaction(tx))
    return async (statement) => (await runOnPrisma(tx, statement))[0]?.[0];
  if (hasMethods<PgliteTransaction>(tx, "query", "exec", "rollback")) {
    return async ({ sql, params }) => firstRowOf(await tx.query(sql, [...params]))[0];
  }
  return undefined;
}

async function runOnDrizzle(tx: DrizzleExecutor, query: SQL): Promise<unknown> {
  try {
    return firstRowOf(await tx.execute(toDrizzle(query)))[0];
  } catch (error) {
    // Unwrap Drizzle's error: its message quotes every bound value, including the jobs' inputs.
    throw error instanceof Error && "params" in error ? (error.cause ?? error) : error;
  }
}

// postgres.js gives the rows themselves, and the other drivers an object that holds them.
export function firstRowOf(result: unknown): unknown[] {
  const rows = Array.isArray(result) ? result : (result as { rows?: unknown[] } | undefined)?.rows;
  return Object.values(rows?.[0] ?? {});
}
