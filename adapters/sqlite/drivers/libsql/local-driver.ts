import type { Client, InStatement, ResultSet } from "@libsql/client";
import { storeClosed } from "../../../shared/faults.ts";
import type { Statement } from "../../../shared/statement.ts";
import type { BatchMode, SqliteRow } from "../../driver.ts";
import { localError } from "../../faults.ts";
import { waitForLock } from "../../wait-for-lock.ts";
import { fileOf, type LibsqlDriver, toLibsql } from "./driver.ts";

export interface GuardedBatch {
  statements: readonly Statement[];
  mode: BatchMode;
}

export interface LocalDatabase {
  /** Called for the first batch, so that making a store does no I/O. */
  open(): Client;
  /** Called before the first batch. `file` is `""` in memory. */
  setUp(client: Client, file: string): Promise<void>;
  /** Throws in place of running the batch, or of giving its results, if they could be lost. */
  guard<T>(batch: GuardedBatch, run: () => Promise<T>): Promise<T>;
  close?(client: Client): Promise<void>;
}

export class LocalDriver implements LibsqlDriver {
  readonly translate = localError;
  readonly #database: LocalDatabase;
  #client: Client | undefined;
  #isInMemory: boolean | undefined;
  #isClosed = false;

  constructor(database: LocalDatabase) {
    this.#database = database;
  }

  batch(statements: readonly Statement[], mode: BatchMode): Promise<SqliteRow[][]> {
    const batch = toLibsql(statements);
    return waitForLock(async () => {
      const client = await this.#connect();
      const run = (): Promise<ResultSet[]> =>
        mode === "write" && !this.#isInMemory
          ? writeToFile(client, batch)
          : client.batch(batch, "deferred");
      const results = await this.#database.guard({ statements, mode }, run);
      return results.map((result) => result.rows);
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#client) await this.#database.close?.(this.#client);
  }

  async locate(): Promise<string> {
    return fileOf(this.#open());
  }

  #open(): Client {
    if (this.#isClosed) throw storeClosed();
    this.#client ??= this.#database.open();
    return this.#client;
  }

  async #connect(): Promise<Client> {
    const client = this.#open();
    if (this.#isInMemory === undefined) {
      const file = await fileOf(client);
      await this.#database.setUp(client, file);
      this.#isInMemory = file === "";
    }
    return client;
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
