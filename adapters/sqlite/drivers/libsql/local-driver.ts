import type { Client, InStatement, ResultSet } from "@libsql/client";
import { nextTurn } from "../../../../src/core/support/next-turn.ts";
import { storeClosed } from "../../../shared/faults.ts";
import type { Statement } from "../../../shared/statement.ts";
import type { BatchMode, SqliteRow } from "../../driver.ts";
import { fileOf, type LibsqlDriver, toLibsql } from "./driver.ts";
import { isBusy, translateLocal } from "./faults.ts";

export interface LocalDatabase {
  /** Called for the first batch, so that making a store does no I/O. */
  open(): Client;
  /** Run once, before anything else. */
  setUp?: string;
  close(client: Client): void | Promise<void>;
}

// We poll for locks, because SQLite's busy timeout would block the event loop, and with it any app
// transaction in this process that holds the lock. setTimeout is captured at load, so that a test's
// fake timers cannot stall the polling.
const LOCK_WAIT = 1000;
const LONGEST_PAUSE = 16;
const realTimeout = globalThis.setTimeout;

export class LocalDriver implements LibsqlDriver {
  readonly translate = translateLocal;
  readonly #database: LocalDatabase;
  #client: Client | undefined;
  #isInMemory: boolean | undefined;
  #isClosed = false;

  constructor(database: LocalDatabase) {
    this.#database = database;
  }

  async batch(statements: readonly Statement[], mode: BatchMode): Promise<SqliteRow[][]> {
    // libsql works synchronously. Without a turn of the event loop between calls, a busy drain would
    // starve timers and signals, and finished statements would never be freed. It also means that
    // no two batches in this process are ever under way together.
    await nextTurn();
    const batch = toLibsql(statements);
    for (let waited = 0, pause = 1; ; waited += pause, pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      try {
        return await this.#run(batch, mode);
      } catch (error) {
        if (!isBusy(error) || waited >= LOCK_WAIT) throw translateLocal(error);
        await new Promise((resolve) => realTimeout(resolve, pause));
      }
    }
  }

  async #run(batch: InStatement[], mode: BatchMode): Promise<SqliteRow[][]> {
    const client = await this.#connect();
    const results =
      mode === "write" && !this.#isInMemory
        ? await writeToFile(client, batch)
        : await client.batch(batch, "deferred");
    return results.map((result) => result.rows);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#client) await this.#database.close(this.#client);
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
      if (this.#database.setUp) await client.executeMultiple(this.#database.setUp);
      this.#isInMemory = (await fileOf(client)) === "";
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
