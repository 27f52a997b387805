import { drizzle } from "drizzle-orm/libsql";
import { migrationSql, sqlite } from "millrace/sqlite";
import { sqliteApp } from "../support/apps.ts";
import { tempDatabase } from "../support/temp.ts";

export function newDatabase() {
  const url = tempDatabase();
  return Object.assign((clock, options) => sqlite(url, { clock, ...options }), {
    app: () => sqliteApp(drizzle(url), { hasTransactions: true }),
    migrationSql,
  });
}
