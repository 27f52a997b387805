// A connection of the native `libsql` package. `@libsql/client` wraps the same, but prepares every
// statement anew.

import type Database from "libsql";
import type { Statement } from "../../../shared/statement.ts";
import type { BatchMode, SqliteRow } from "../../driver.ts";
import { PreparedStatements } from "../../prepared-statements.ts";

type Run = (values: unknown[]) => SqliteRow[];

export class LibsqlConnection {
  readonly #db: Database.Database;
  readonly #prepared = new PreparedStatements((sql) => this.#prepare(sql));

  constructor(db: Database.Database) {
    this.#db = db;
  }

  #prepare(sql: string): Run {
    const statement = this.#db.prepare(sql);
    const hasRows = statement.reader;
    if (hasRows) statement.raw(true);
    let mostBound = 0;
    return (values) => {
      // libsql keeps the last run's value for a parameter that is given none.
      while (values.length < mostBound) values.push(null);
      mostBound = values.length;
      if (hasRows) return statement.all(values) as SqliteRow[];
      statement.run(values);
      return [];
    };
  }

  run({ sql, params }: Statement): SqliteRow[] {
    return this.#prepared.get(sql)(params.map(bindable));
  }

  exec(script: string): void {
    this.#db.exec(script);
  }

  runInTransaction(statements: readonly Statement[], mode: BatchMode): SqliteRow[][] {
    // Not prepared: a statement that meets a lock stays open, and every later commit would fail.
    this.exec(mode === "write" ? "BEGIN IMMEDIATE" : "BEGIN");
    try {
      const results = statements.map((statement) => this.run(statement));
      this.exec("COMMIT");
      return results;
    } catch (error) {
      if (this.#db.inTransaction) this.exec("ROLLBACK");
      throw error;
    }
  }

  close(): void {
    this.#prepared.keepOnly(0);
    this.#db.close();
  }
}

/** As `@libsql/client` binds an app's values. libsql itself may end the process over one that it cannot bind. */
function bindable(value: unknown): unknown {
  if (typeof value === "string" || value === null || value instanceof Uint8Array) return value;
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (typeof value === "bigint" && value === BigInt.asIntN(64, value)) return value;
  const number = typeof value === "boolean" || value instanceof Date ? Number(value) : value;
  if (Number.isFinite(number)) return number;
  throw new TypeError(
    "a value is not text, a finite number, a 64-bit integer, a boolean, a Date, bytes or null",
  );
}
