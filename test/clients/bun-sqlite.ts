// Run by `bun test`, from conformance.test.ts.
import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { drizzle } from "drizzle-orm/bun-sqlite";
import { sqlite } from "millrace/sqlite";
import { storeConformance } from "millrace/testing";
import { syncCases } from "./sync-cases.ts";

const open = (path) => new Database(path, { strict: true });

for (const { name, run } of storeConformance((clock) => sqlite(open(":memory:"), { clock }))) {
  test(name, run, 60_000);
}

syncCases({ test, expect }, open, {
  "its transaction": (db) => (body) => db.transaction(body)(db),
  "Drizzle's transaction": (db) => (body) => drizzle(db).transaction(body),
});
