import type { SQL } from "drizzle-orm";
import { SQLiteSyncDialect } from "drizzle-orm/sqlite-core";
import type { Row, Statement } from "./driver.ts";

/** A value that can be read once the batch has run. */
export type Later<T> = () => T;

export function joined<T>(parts: readonly Later<T[]>[]): Later<T[]> {
  return () => parts.flatMap((part) => part());
}

const dialect = new SQLiteSyncDialect();

/** The statements of one atomic round trip. None can depend on another's rows, only on its writes. */
export class Batch {
  readonly statements: Statement[] = [];
  results: Row[][] = [];
  readonly now: number;

  constructor(now: number) {
    this.now = now;
  }

  add(query: SQL): Later<Row[]> {
    const index = this.statements.push(dialect.sqlToQuery(query)) - 1;
    return () => this.results[index] ?? [];
  }
}

// An app's own client may be set to return integers as bigints or strings.
export function numberOrNull(value: unknown): number | null {
  return value === null || value === undefined ? null : Number(value);
}
