// A local database that the store opens, sets up and closes by itself.

import { type Client, createClient } from "@libsql/client";
import { MillraceError } from "../../../../src/core/errors.ts";
import { show } from "../../../../src/core/support/check.ts";
import { isUpgrade } from "../../migrate.ts";
import { FileGuard } from "../file-guard.ts";
import type { GuardedBatch, LocalDatabase } from "./local-driver.ts";

// Garbage collection would close a client whatever the state of its file, and so could delete another
// library's WAL. So each is kept here until it is safe to close, even if its store is dropped unclosed.
const openClients = new Set<Client>();
let droppedStores: FinalizationRegistry<() => Promise<void>> | undefined;

// libsql closes the file only at garbage collection. So checkpoint, to let the file be copied by
// itself, and if no other connection has the WAL, let go of it by leaving that mode briefly.
const LET_GO =
  "PRAGMA wal_checkpoint(TRUNCATE); PRAGMA journal_mode = DELETE; PRAGMA journal_mode = WAL";

function closerOf(client: Client, guard: FileGuard): () => Promise<void> {
  return async () => {
    if (!openClients.has(client) || guard.findLostLog() || guard.findOtherCopy()) return;
    openClients.delete(client);
    await client.executeMultiple(LET_GO).catch(() => {});
    client.close();
  };
}

export class OwnDatabase implements LocalDatabase {
  readonly #url: string;
  readonly #synchronous: string;
  #guard: FileGuard | undefined;

  constructor(url: string, synchronous: "full" | "normal") {
    this.#url = url;
    this.#synchronous = synchronous;
  }

  open(): Client {
    try {
      // One connection, because a PRAGMA holds only for the connection that ran it.
      return createClient({ url: this.#url, concurrency: 1 });
    } catch (cause) {
      const message = `Could not open ${show(this.#url.split("?")[0])}. Check that its folder exists and can be written to, and that this is Node.`;
      throw new MillraceError("store_failed", message, { cause });
    }
  }

  async setUp(client: Client, file: string): Promise<void> {
    if (file === "") return;
    const guard = new FileGuard(file);
    if (guard.isLockedWithoutWal()) throw new Error("database is locked");
    // The page size applies only to a new file. Twice the usual one drains about a tenth faster.
    // The last statement is a read, which opens the WAL.
    await client.executeMultiple(`PRAGMA page_size = 8192; PRAGMA journal_mode = WAL;
      PRAGMA synchronous = ${this.#synchronous}; PRAGMA schema_version`);
    if ((await client.execute("PRAGMA journal_mode")).rows[0]?.[0] === "wal") guard.noteOpened();
    this.#guard = guard;
    openClients.add(client);
    droppedStores ??= new FinalizationRegistry((close) => void close());
    droppedStores.register(this, closerOf(client, guard));
  }

  async guard<T>(batch: GuardedBatch, run: () => Promise<T>): Promise<T> {
    const guard = this.#guard;
    if (!guard) return run();
    // Beside another copy, reading and migrating lose no job.
    const isHarmless = batch.mode === "read" || (isUpgrade(batch.statements) && guard.isIdle());
    const fault = guard.findLostLog() ?? (isHarmless ? undefined : guard.findOtherCopy());
    if (fault) throw fault;
    const results = await run();
    // Another process may have deleted the log meanwhile, if something in this one freed our locks.
    const lateFault = guard.findLostLog();
    if (lateFault) throw lateFault;
    return results;
  }

  async close(client: Client): Promise<void> {
    if (this.#guard) await closerOf(client, this.#guard)();
    else client.close();
  }
}
