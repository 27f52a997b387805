import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createClient } from "@libsql/client/web";
import { drizzle } from "drizzle-orm/libsql/web";
import { migrationSql, turso } from "millrace/turso";
import { afterAll, onTestFinished } from "vitest";
import { startHrana } from "../servers/hrana.ts";
import { sqliteApp, sqliteVersion } from "../support/apps.ts";

const folder = mkdtempSync(join(tmpdir(), "millrace-"));
export const server = await startHrana(folder);
afterAll(async () => {
  await server.close();
  rmSync(folder, { recursive: true, force: true });
});

export const forms = ["transaction", "batch"];

export function newDatabase() {
  const database = server.newDatabase();
  return Object.assign((clock, options) => turso(database, { clock, ...options }), {
    app: () => sqliteApp(drizzle(createClient(database))),
    sqlToSetVersion: sqliteVersion,
    migrationSql,
  });
}

export async function newWiredDatabase() {
  onTestFinished(() => server.wire.reset());
  const withSecret = (authToken) => turso(server.newDatabase().url, { authToken });
  return { open: newDatabase(), wire: server.wire, withSecret };
}
