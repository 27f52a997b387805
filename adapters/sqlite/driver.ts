import type { Statement } from "../shared/statement.ts";

/** A row's values, in the order of the statement's columns. */
export type SqliteRow = ArrayLike<unknown>;

export type BatchMode = "read" | "write";

/** All that the SQLite dialect needs from a database. */
export interface SqliteDriver {
  /**
   * Runs the statements in order, in one transaction on one connection, and returns each one's rows.
   * Rejects with `store_unavailable` if trying again may help, and with `store_failed` if not.
   */
  batch(statements: readonly Statement[], mode: BatchMode): Promise<SqliteRow[][]>;
  close(): void | Promise<void>;
}
