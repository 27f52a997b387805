// The entry point `millrace/sqlite`: the SQLite store on a local file or in memory.

import { type Client, createClient } from "@libsql/client";
import { MillraceError } from "../../../../src/core/errors.ts";
import { invalidOption, show } from "../../../../src/core/support/check.ts";
import type { Store } from "../../../../src/store/store.ts";
import { resolveSqlOptions, type SqlStoreOptions } from "../../../shared/options.ts";
import { invalidLocation } from "../../../shared/secrets.ts";
import { type LocalDatabase, LocalDriver } from "./local-driver.ts";
import { libsqlStore } from "./store.ts";

export type { MigrationSqlOptions } from "../../../shared/schema-version.ts";
export { migrationSql } from "../../migrate.ts";

export interface SqliteOptions extends SqlStoreOptions {
  /**
   * Default `"full"`: a stored job survives a power cut. With `"normal"` commits are quicker and
   * survive a crash of the process, but a power cut may undo the latest ones.
   */
  synchronous?: "full" | "normal";
}

/**
 * A store in a local SQLite database: `"file:jobs.db"`, a path, `":memory:"`, or the app's own
 * `@libsql/client`, whose settings are left as they are and which is not closed with the store.
 */
export function sqlite(
  database: string | URL | Client | undefined,
  options: SqliteOptions = {},
): Store {
  const dialectOptions = resolveSqlOptions(options, "sqlite()", ["synchronous"]);
  const { synchronous } = options;
  const local =
    typeof database === "string" || database instanceof URL
      ? owned(toFileUrl(String(database)), synchronous)
      : borrowed(database, synchronous);
  return libsqlStore(new LocalDriver(local), dialectOptions);
}

function toFileUrl(location: string): string {
  if (location === ":memory:" || /^file:./.test(location)) return location;
  const scheme = /^([a-z][a-z\d+.-]+):/i.exec(location)?.[1];
  if (scheme === undefined && !location.includes("://") && location.trim() !== "") {
    return `file:${location.replace(/[%?#]/g, encodeURIComponent)}`;
  }
  throw notLocal(location);
}

function notLocal(given: unknown): MillraceError {
  const expected =
    'local: "file:jobs.db", a path, ":memory:", or an @libsql/client for one of them ' +
    "(for a libsql:// URL, use turso())";
  return invalidLocation("sqlite()", expected, given);
}

function owned(url: string, synchronous: string = "full"): LocalDatabase {
  if (synchronous !== "full" && synchronous !== "normal") {
    throw invalidOption("synchronous", '"full" or "normal"', synchronous);
  }
  return {
    open(): Client {
      try {
        // One connection, because a PRAGMA holds only for the connection that ran it.
        return createClient({ url, concurrency: 1 });
      } catch (cause) {
        const message = `Could not open ${show(url.split("?")[0])}. Check that its folder exists and can be written to, and that this is Node.`;
        throw new MillraceError("store_failed", message, { cause });
      }
    },
    // The page size applies only to a new file. Twice the usual one drains about a tenth faster.
    setUp: `PRAGMA page_size = 8192; PRAGMA journal_mode = WAL; PRAGMA synchronous = ${synchronous}`,
    async close(client) {
      // libsql does not checkpoint on close, so a copy of the file without its WAL would miss
      // recent jobs.
      await client.executeMultiple("PRAGMA wal_checkpoint(TRUNCATE)").catch(() => {});
      client.close();
    },
  };
}

function borrowed(client: Client | undefined, synchronous: string | undefined): LocalDatabase {
  if (client?.protocol !== "file") throw notLocal(client);
  if (synchronous !== undefined) {
    throw invalidOption("synchronous", "left out when you pass your own client", synchronous);
  }
  return { open: () => client, close: () => {} };
}
