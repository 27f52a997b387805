import type { Client, InStatement, InValue, ResultSet } from "@libsql/client";
import { isMillraceError, MillraceError } from "../../src/errors.ts";
import { storeUnavailable } from "../../src/store/calls.ts";
import { nextTurn } from "../../src/support/next-turn.ts";
import {
  type BatchMode,
  type Row,
  type SqliteDriver,
  type Statement,
  storeFailed,
} from "../sqlite/driver.ts";

export interface LocalDatabase {
  /** Called for the first batch, so that making a store does no I/O. */
  open(): Client;
  /** Run once, before anything else. */
  setUp?: string;
  close(client: Client): void;
}

const BUSY = ["SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_PROTOCOL", "TRANSACTION_ACTIVE"];

export class LocalDriver implements SqliteDriver {
  readonly #database: LocalDatabase;
  #client: Client | undefined;
  #isInMemory: boolean | undefined;
  #isClosed = false;

  constructor(database: LocalDatabase) {
    this.#database = database;
  }

  async batch(statements: readonly Statement[], mode: BatchMode): Promise<Row[][]> {
    // libsql works synchronously. Without a turn of the event loop between calls, a busy drain would
    // starve timers and signals, and finished statements would never be freed. It also means that
    // no two batches in this process are ever under way together.
    await nextTurn();
    try {
      const client = await this.#connect();
      const batch = statements.map(({ sql, params }) => ({ sql, args: params as InValue[] }));
      const results =
        mode === "write" && !this.#isInMemory
          ? await writeToFile(client, batch)
          : await client.batch(batch, "deferred");
      return results.map((result) => result.rows);
    } catch (error) {
      throw translate(error);
    }
  }

  close(): void {
    this.#isClosed = true;
    if (this.#client) this.#database.close(this.#client);
  }

  async #connect(): Promise<Client> {
    if (this.#isClosed) throw closed();
    this.#client ??= this.#database.open();
    if (this.#isInMemory === undefined) {
      if (this.#database.setUp) await this.#client.executeMultiple(this.#database.setUp);
      const { rows } = await this.#client.execute("PRAGMA database_list");
      this.#isInMemory = !rows[0]?.file;
    }
    return this.#client;
  }
}

// When the client's own BEGIN IMMEDIATE meets SQLITE_BUSY, it leaves that statement open and every
// later commit on the connection fails. Reconnecting would end an app's open transactions, so the
// lock is taken through executeMultiple, which leaves nothing behind.
async function writeToFile(client: Client, batch: InStatement[]): Promise<ResultSet[]> {
  const transaction = await client.transaction("deferred");
  try {
    await transaction.executeMultiple("ROLLBACK; BEGIN IMMEDIATE");
    const results = await transaction.batch(batch);
    await transaction.executeMultiple("COMMIT");
    return results;
  } finally {
    transaction.close();
  }
}

function closed(cause?: unknown): MillraceError {
  return new MillraceError("closed", "The SQLite client has been closed. Create a new store.", {
    cause,
  });
}

function translate(error: unknown): MillraceError {
  if (isMillraceError(error)) return error;
  const code = (error as { code?: string } | undefined)?.code ?? "";
  if (BUSY.includes(code)) return storeUnavailable(error);
  if (code === "CLIENT_CLOSED") return closed(error);
  return storeFailed(error, code === "SQLITE_NOTADB" ? "Check the path of the file." : undefined);
}
