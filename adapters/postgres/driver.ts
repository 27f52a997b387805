import type { Listener, Subscription } from "../../src/store/waking.ts";
import type { Statement } from "../shared/statement.ts";

/** All that the Postgres dialect needs from a database. */
export interface PostgresDriver {
  /**
   * Runs one statement by itself, and returns the text in its first cell, if there is one. Rejects
   * with `store_unavailable` if trying again may help, and with `store_failed` if not.
   */
  query(statement: Statement): Promise<string | undefined>;
  /** Like `query`, but on a connection that the app's open transactions cannot be holding. */
  queryOnOwnConnection(statement: Statement): Promise<string | undefined>;
  /** Runs the statements in order, in one transaction. Rejects as `query` does. */
  transaction(statements: readonly Statement[]): Promise<void>;
  listen?(channel: string, listener: Listener): Promise<Subscription>;
  close(): Promise<void>;
}

/** Makes a query return text as it came, whatever type parsers the app has set. */
export const UNPARSED = { getTypeParser: () => String };
