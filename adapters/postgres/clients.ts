// Runs a statement on a connection of node-postgres or postgres.js, and gives its first cell.

import { hasMethods } from "../../src/core/support/check.ts";
import type { Statement } from "../shared/statement.ts";
import { ABORT_AFTER } from "../shared/time-limit.ts";
import { type Query, UNPARSED } from "./driver.ts";

export interface PgQueryable {
  query(config: { text: string }): Promise<{ rows: unknown[] }>;
}

export function isPgClient(given: unknown): given is PgQueryable {
  return hasMethods<PgQueryable & { escapeLiteral: unknown }>(given, "query", "escapeLiteral");
}

export async function runOnPg(
  connection: PgQueryable,
  statement: Statement,
): Promise<string | undefined> {
  return (await firstRowOnPg(connection, statement))[0] ?? undefined;
}

/** With a `name`, the statement stays prepared on the connection. */
export async function firstRowOnPg(
  connection: PgQueryable,
  { sql, params }: Statement,
  name?: string,
): Promise<(string | null)[]> {
  // On a timeout a pool closes the connection, so a hung query cannot hold it for ever.
  const settings = { rowMode: "array", types: UNPARSED, query_timeout: ABORT_AFTER };
  const query = { name, text: sql, values: [...params], ...settings };
  const { rows } = await connection.query(query);
  return (rows[0] as (string | null)[] | undefined) ?? [];
}

/** postgres.js's `sql`, for the pool, a transaction or a reserved connection. */
export interface PostgresJsSql {
  unsafe(
    sql: string,
    params: unknown[],
    options: { prepare: boolean },
  ): { values(): PromiseLike<unknown[][]> };
  typed(value: unknown, type: number): unknown;
}

export function isPostgresJsSql(given: unknown): given is PostgresJsSql {
  return hasMethods<PostgresJsSql>(given, "unsafe", "typed");
}

// Postgres then infers the type, and postgres.js does not encode the string again as JSON or a boolean.
const UNKNOWN_TYPE = 705;

export async function runOnPostgresJs(
  sql: PostgresJsSql,
  statement: Statement,
): Promise<string | undefined> {
  const params = statement.params.map((value) =>
    typeof value === "string" ? sql.typed(value, UNKNOWN_TYPE) : value,
  );
  // A client made with `prepare: false` ignores this.
  const rows = await sql.unsafe(statement.sql, params, { prepare: true }).values();
  return (rows[0]?.[0] as string | null | undefined) ?? undefined;
}

/** For a connection that nothing else is using. The caller must roll back or close it on an error. */
export async function inTransaction(run: Query, statements: readonly Statement[]): Promise<void> {
  await run({ sql: "BEGIN", params: [] });
  for (const statement of statements) await run(statement);
  await run({ sql: "COMMIT", params: [] });
}
