// One interface over better-sqlite3, node:sqlite and bun:sqlite, which answer synchronously.

import { hasMethods } from "../../src/core/support/check.ts";
import type { TransactionPin } from "../../src/store/joining.ts";
import type { Statement } from "../shared/statement.ts";
import type { BatchMode, SqliteRow } from "./driver.ts";
import { type PlainSql, withPlainPlaceholders } from "./placeholders.ts";
import { PreparedStatements } from "./prepared-statements.ts";

/** A database from better-sqlite3, node:sqlite or bun:sqlite. */
export interface SyncDatabase {
  prepare(sql: string): unknown;
  exec(sql: string): unknown;
  close(): unknown;
}

interface Prepared {
  /** `false` in better-sqlite3 for a statement with no rows, which `all` refuses. */
  reader?: boolean;
  all(...params: unknown[]): object[];
  run(...params: unknown[]): unknown;
  finalize?(): void;
}

export interface ConnectionPin extends TransactionPin {
  isStillOpen(): boolean;
}

export function isSyncDatabase(given: unknown): given is SyncDatabase {
  if (!hasMethods<SyncDatabase>(given, "prepare", "exec", "close")) return false;
  // sqlite3, libsql and others have methods of the same names that answer later.
  const isLookalike = "parallelize" in given || "syncUntil" in given;
  return !isLookalike && given.exec.constructor.name !== "AsyncFunction";
}

const connections = new WeakMap<SyncDatabase, SyncConnection>();

export function connectionOf(db: SyncDatabase): SyncConnection {
  const connection = connections.get(db) ?? new SyncConnection(db);
  connections.set(db, connection);
  return connection;
}

export class SyncConnection {
  readonly #db: SyncDatabase;
  readonly #prepared: PreparedStatements<PlainSql & { statement: Prepared }>;
  #pins = 0;
  /** Goes up whenever the pinned transaction is found to have ended. */
  #generation = 0;

  constructor(db: SyncDatabase) {
    this.#db = db;
    this.#prepared = new PreparedStatements(
      (sql) => {
        const plain = withPlainPlaceholders(sql);
        return { ...plain, statement: db.prepare(plain.sql) as Prepared };
      },
      ({ statement }) => statement.finalize?.(),
    );
  }

  run({ sql, params }: Statement): SqliteRow[] {
    // node:sqlite and bun:sqlite would take a leading object for named values, and shift the others.
    if (params.some((value) => typeof value === "object" && value && !ArrayBuffer.isView(value))) {
      throw new TypeError("a value is a Date, an array or an object. Give it as text or a number");
    }
    const { statement, arrange } = this.#prepared.get(sql);
    if (statement.reader !== false) return statement.all(...arrange(params)).map(Object.values);
    statement.run(...arrange(params));
    return [];
  }

  freeStatements(): void {
    this.#prepared.keepOnly(0);
  }

  /** In a transaction of its own. While the app has one open, BEGIN fails and nothing is run. */
  runAlone(statements: readonly Statement[], mode: BatchMode): SqliteRow[][] {
    // Waiting here would block the event loop, and so any transaction of the app's that has the lock.
    const timeout = Number(this.run({ sql: "PRAGMA busy_timeout", params: [] })[0]?.[0]);
    if (timeout) this.#db.exec("PRAGMA busy_timeout = 0");
    try {
      this.#db.exec(mode === "write" ? "BEGIN IMMEDIATE" : "BEGIN");
      return this.#runAndEnd(statements, "COMMIT", "ROLLBACK");
    } finally {
      if (timeout) this.#db.exec(`PRAGMA busy_timeout = ${timeout}`);
    }
  }

  /** All or none of them, inside the app's transaction. */
  runWithin(statements: readonly Statement[]): SqliteRow[][] {
    this.#db.exec("SAVEPOINT millrace");
    return this.#runAndEnd(
      statements,
      "RELEASE millrace",
      "ROLLBACK TO millrace; RELEASE millrace",
    );
  }

  #runAndEnd(statements: readonly Statement[], commit: string, rollback: string): SqliteRow[][] {
    try {
      const results = statements.map((statement) => this.run(statement));
      this.#db.exec(commit);
      return results;
    } catch (error) {
      // Some errors have rolled back already.
      this.#succeeds(rollback);
      throw error;
    }
  }

  /** Asks SQLite, because older versions of node:sqlite have no flag for it. */
  isInTransaction(): boolean {
    try {
      this.#db.exec("BEGIN");
    } catch (error) {
      if (/within a transaction/.test(String(error))) return true;
      throw error;
    }
    this.#db.exec("ROLLBACK");
    return false;
  }

  /** SQLite's transactions have no ids. So this leaves a savepoint, which ends when they do. */
  pin(): ConnectionPin {
    const wasOpen = this.#renewSavepoint();
    const generation = this.#generation;
    this.#pins++;
    return {
      isStillOpen: () => wasOpen && this.#renewSavepoint() && generation === this.#generation,
      release: () => {
        if (--this.#pins === 0) this.#succeeds("RELEASE millrace_pin");
      },
    };
  }

  /** Releasing a savepoint is the only harmless way to learn that it is still there. */
  #renewSavepoint(): boolean {
    if (this.#pins > 0 && !this.#succeeds("RELEASE millrace_pin")) this.#generation++;
    const isOpen = !this.#succeeds("BEGIN; ROLLBACK");
    return isOpen && this.#succeeds("SAVEPOINT millrace_pin");
  }

  #succeeds(sql: string): boolean {
    try {
      this.#db.exec(sql);
      return true;
    } catch {
      return false;
    }
  }
}
