import { createClient } from "@libsql/client/web";
import { drizzle } from "drizzle-orm/libsql/web";
import { migrationSql, turso } from "millrace/turso";
import { onTestFinished } from "vitest";
import { startHrana } from "../servers/hrana.ts";
import { sqliteApp, sqliteVersion } from "../support/apps.ts";
import { lastingFolder } from "../support/temp.ts";

export const server = await startHrana(lastingFolder());

export const forms = ["transaction", "batch"];

export const mostBytesOfOneJob = 38_000;

export function newDatabase() {
  const database = server.newDatabase();
  onTestFinished(server.closeIdle);
  return Object.assign((clock, options) => turso(database, { clock, ...options }), {
    app: () => sqliteApp(drizzle(createClient(database))),
    sqlToSetVersion: sqliteVersion,
    migrationSql,
  });
}

export const emptyDatabase = newDatabase;

export async function newWiredDatabase() {
  onTestFinished(() => server.wire.reset());
  const withSecret = (authToken) => turso(server.newDatabase().url, { authToken });
  return { open: newDatabase(), wire: server.wire, withSecret };
}

export const emptyWiredDatabase = newWiredDatabase;
