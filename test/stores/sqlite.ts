import { drizzle } from "drizzle-orm/libsql";
import { migrationSql, sqlite } from "millrace/sqlite";
import { sqliteApp, sqliteVersion } from "../support/apps.ts";
import { tempDatabase } from "../support/temp.ts";

export const forms = ["transaction", "batch"];

export function newDatabase() {
  const url = tempDatabase();
  return Object.assign((clock, options) => sqlite(url, { clock, ...options }), {
    app: () => sqliteApp(drizzle(url)),
    sqlToSetVersion: sqliteVersion,
    migrationSql,
  });
}

export const emptyDatabase = newDatabase;
