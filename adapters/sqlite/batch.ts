import { type SQL, sql } from "drizzle-orm";
import { SQLiteSyncDialect } from "drizzle-orm/sqlite-core";
import type { DialectOptions } from "../sql/options.ts";
import type { Statement } from "../sql/statement.ts";
import type { Row } from "./driver.ts";
import { LATEST } from "./migrate.ts";

/** A value that can be read once the batch has run. */
export type Later<T> = () => T;

export function joined<T>(parts: readonly Later<T[]>[]): Later<T[]> {
  return () => parts.flatMap((part) => part());
}

const dialect = new SQLiteSyncDialect();
const DATABASE_TIME = sql.raw("CAST(round(unixepoch('subsec') * 1000) AS INTEGER)");

/**
 * Leads every batch, and fails it unless the schema is this release's. SQLite has no way to raise an
 * error outside a trigger, but a bad JSON path will do, and is quoted in the message.
 */
const VERSION_GUARD = sql.raw(`
  SELECT json_type('1', iif(max(version) = ${LATEST}, '$', 'Millrace needs schema version ${LATEST}'))
  FROM millrace_migrations`);

/** The statements of one atomic round trip. None can depend on another's rows, only on its writes. */
export class Batch {
  readonly queries: SQL[] = [VERSION_GUARD];
  results: Row[][] = [];
  /** The database's clock stands still within a statement, but moves on between two. */
  readonly now: SQL;

  /** Whether it has the statements for flow control. See `gate.ts`. */
  readonly mayBeGated: boolean;

  constructor({ clock }: DialectOptions, mayBeGated = true) {
    this.mayBeGated = mayBeGated;
    this.now = clock ? sql`${Math.floor(clock.now())}` : DATABASE_TIME;
  }

  add(query: SQL): Later<Row[]> {
    const index = this.queries.push(query) - 1;
    return () => this.results[index] ?? [];
  }

  toStatements(): Statement[] {
    return this.queries.map((query) => dialect.sqlToQuery(query));
  }
}

// An app's own client may be set to return integers as bigints or strings.
export function numberOrNull(value: unknown): number | null {
  return value === null || value === undefined ? null : Number(value);
}
