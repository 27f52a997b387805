import { type SQL, sql } from "drizzle-orm";
import { PgDialect } from "drizzle-orm/pg-core";
import type { Statement } from "../shared/statement.ts";
import { LATEST, type SchemaLayout } from "./migrate.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { inSchema } from "./schema-name.ts";

/** One operation: an expression that gives JSON and may use `now`, and how to read its value. */
export interface PostgresCall<Reply> {
  expression: SQL;
  /** Calls with the same lease here run one after another. */
  lockedLease?: string;
  /** `fields` are those that follow the JSON, if any do. See `packed` in `claim.sql`. */
  read(value: never, fields: string[]): Reply;
}

type PostgresValue = string | number | null | undefined;

export type FunctionArguments = Readonly<Record<string, PostgresValue | SQL>>;

const NOW: SQL = sql.raw("now");

/** Calls one of the functions in `functions/`, naming each argument without its `p_`. */
export function invoke({ schema }: SchemaLayout, name: string, args: FunctionArguments): SQL {
  const named = Object.entries({ now: NOW, ...args }).map(
    ([key, value]) => sql`${sql.raw(`p_${key}`)} => ${value ?? null}`,
  );
  return sql`${sql.raw(`"${schema}".${name}`)}(${sql.join(named, sql`, `)})`;
}

/**
 * One field of every row as an array, which Postgres reads much faster than it does JSON. It ends where
 * its last value starts to repeat, so most columns of most calls are one value. See `cell.sql`.
 */
export function column<Row>(rows: readonly Row[], pick: (row: Row) => PostgresValue): string {
  if (rows.length === 0) return "{}";
  const last = pick(rows.at(-1) as Row);
  const length = rows.findLastIndex((row) => pick(row) !== last) + 2;
  return arrayOf(rows.slice(0, length).map(pick));
}

export function arrayOf(cells: readonly PostgresValue[]): string {
  // JSON is far quicker to write, and is the same but for the escapes that Postgres does not know.
  const json = JSON.stringify(cells);
  if (!/\\[^"\\]/.test(json)) return `{${json.slice(1, -1)}}`;
  const quote = (text: string): string => `"${text.replace(/["\\]/g, "\\$&")}"`;
  return `{${cells.map((cell) => (typeof cell === "string" ? quote(cell) : (cell ?? "null"))).join()}}`;
}

/** The whole statement. It fails unless the schema is this release's. */
export function queryOf(
  { expression, lockedLease }: PostgresCall<unknown>,
  options: PostgresDialectOptions,
): SQL {
  const replacement = options.clock ? Math.floor(options.clock.now()) : null;
  const checkedNow = sql.raw(`"${options.schema}".checked_now(${LATEST}`);
  const time = sql`${checkedNow}, ${replacement}, clock_timestamp())`;
  const now =
    lockedLease === undefined
      ? time
      : invoke(options, "take_turn", { now: time, lease: lockedLease });
  return sql`SELECT (${expression})::text AS reply FROM ${now} AS now`;
}

const dialect = new PgDialect();

export function render(query: SQL): Statement {
  return dialect.sqlToQuery(query);
}

export function toStatement(query: SQL, { schema }: SchemaLayout): Statement {
  const built = render(query);
  return { sql: inSchema(schema, built.sql), params: built.params };
}

export function replyOf<Reply>(call: PostgresCall<Reply>, text: string | undefined): Reply {
  const [json, ...fields] = (text ?? "null").split("\u001f");
  return call.read(JSON.parse(json as string) as never, fields);
}
