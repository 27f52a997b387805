// The entry point `millrace/postgres`: the Postgres store over node-postgres.

import pg from "pg";
import type { Store } from "../../../../src/store/store.ts";
import { ABORT_AFTER } from "../../../shared/time-limit.ts";
import { type PostgresOptions, resolvePostgresOptions } from "../../options.ts";
import { postgresDialect } from "../../store.ts";
import { checkUrl } from "../../url.ts";
import { poolDriver } from "./pool-driver.ts";

export { migrationSql, type PostgresMigrationSqlOptions } from "../../migrate.ts";
export type { PostgresOptions };

/** A node-postgres `Pool`. */
export interface PostgresPool {
  query(text: string): Promise<unknown>;
  connect(): Promise<unknown>;
  readonly totalCount: number;
}

/**
 * A store in Postgres, over TCP: a connection string, or the app's own node-postgres pool, which is
 * not closed with the store.
 */
export function postgres(
  database: string | PostgresPool | undefined,
  options: PostgresOptions = {},
): Store {
  const dialectOptions = resolvePostgresOptions(options, "postgres()");
  // Require a Pool: on a single Client, our statements would run inside the app's transactions.
  if (typeof (database as PostgresPool | undefined)?.totalCount === "number") {
    return postgresDialect(poolDriver(database as pg.Pool, { isOwned: false }), dialectOptions);
  }
  checkUrl(database, "postgres()", "a node-postgres Pool, such as Drizzle's db.$client");
  return postgresDialect(
    poolDriver(newPool((database as string).trim()), { isOwned: true }),
    dialectOptions,
  );
}

function newPool(connectionString: string): pg.Pool {
  const pool = new pg.Pool({
    connectionString,
    connectionTimeoutMillis: ABORT_AFTER,
    keepAlive: true,
    // This option calls unref() on a timer, but on Workers with a compatibility date before
    // 2026-02-10 a timer is a plain number.
    allowExitOnIdle:
      typeof navigator === "undefined" || navigator.userAgent !== "Cloudflare-Workers",
  });
  // The pool drops a broken idle connection and emits "error", which ends the process if unhandled.
  return pool.on("error", () => {});
}
