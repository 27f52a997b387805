// The Durable Object class that runs store operations on its own SQLite storage.

import { DurableObject } from "cloudflare:workers";
import { isMillraceError, MillraceError } from "../../../../src/core/errors.ts";
import type { Store } from "../../../../src/store/store.ts";
import { storeFailed } from "../../../shared/faults.ts";
import { sqliteDialect } from "../../dialect.ts";
import type { SqliteDriver } from "../../driver.ts";
import { missingBinding } from "./binding.ts";
import { emptyReply } from "./empty.ts";
import type { StoreObjectCall, StoreObjectResponse } from "./protocol.ts";
import { STORE_SETUP } from "./setup.ts";

const IS_LISTED = "isListed";
const QUEUE_PREFIX = "queue:";

/** Holds one queue's jobs, or the directory of queues. Export it; `durableStore()` does the calling. */
export class MillraceStore extends DurableObject<unknown> {
  #driver: SqliteDriver | undefined;
  #isListed: boolean | undefined;
  readonly #meter = { rowsRead: 0 };
  readonly #features = new Map<string, number>();

  /** @internal */
  async perform(
    { operation, now, isListed, isMetered }: StoreObjectCall,
    request: string,
  ): Promise<StoreObjectResponse> {
    try {
      const { storage } = this.ctx;
      const given = JSON.parse(request);
      const clock = { now: () => now ?? Date.now() };
      this.#driver ??= driverFor(storage, this.#meter);
      // An object writes nothing until it is in the directory, so reading a made-up id costs no
      // storage.
      this.#isListed ??= storage.kv.get(IS_LISTED) === true;
      if (!this.#isListed) {
        const reply = emptyReply(operation, given, clock.now());
        if (reply !== undefined) return JSON.stringify(reply);
        if (!isListed) return { isUnlisted: true };
        storage.kv.put(IS_LISTED, true);
        this.#isListed = true;
      }
      const store = sqliteDialect(
        this.#driver,
        { clock, autoMigrate: true },
        { features: this.#features },
      );
      if (!Object.hasOwn(store, operation)) throw olderThanClient(operation);
      const before = this.#meter.rowsRead;
      const reply = await (store as Required<Store>)[operation](given as never);
      const text = JSON.stringify(reply ?? null);
      return isMetered ? { reply: text, rowsRead: this.#meter.rowsRead - before } : text;
    } catch (error) {
      if (!isMillraceError(error)) throw error;
      return { error: { code: error.code, message: error.message } };
    }
  }

  /** @internal */
  async addQueue(queue: string): Promise<void> {
    await this.ctx.storage.put(QUEUE_PREFIX + queue, true);
  }

  /** @internal */
  async listQueues(): Promise<string[]> {
    const entries = await this.ctx.storage.list({ prefix: QUEUE_PREFIX });
    return Array.from(entries.keys(), (key) => key.slice(QUEUE_PREFIX.length));
  }
}

function olderThanClient(operation: string): MillraceError {
  const message = `MillraceStore has no operation "${operation}". Upgrade the Worker that exports it.`;
  return new MillraceError("store_unavailable", message);
}

function driverFor(storage: DurableObjectStorage, meter: { rowsRead: number }): SqliteDriver {
  checkHasSql(storage);
  return {
    async batch(statements) {
      try {
        return storage.transactionSync(() =>
          statements.map(({ sql, params }) => {
            const cursor = storage.sql.exec(sql, ...params);
            const rows = [...cursor.raw()];
            meter.rowsRead += cursor.rowsRead;
            return rows;
          }),
        );
      } catch (error) {
        // Other errors come from the platform, such as a reset. The client receives and retries them.
        throw error instanceof Error && error.message.includes("SQLITE_")
          ? storeFailed(error)
          : error;
      }
    },
    size: async () => storage.sql.databaseSize,
  };
}

function checkHasSql(storage: DurableObjectStorage): void {
  try {
    void storage.sql.databaseSize;
  } catch (cause) {
    if (!(cause instanceof Error && /SQL is not enabled|not backed by SQLite/i.test(cause.message)))
      throw cause;
    throw missingBinding("MillraceStore needs SQLite storage.", STORE_SETUP, cause);
  }
}
