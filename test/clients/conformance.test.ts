import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { postgresStore, sqliteStore } from "millrace/drivers";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import { storeConformance } from "millrace/testing";
import { afterAll, describe, expect, test } from "vitest";
import { pages } from "../docs/pages.ts";
import { root } from "../support/child.ts";
import { admin, emptySchema, postgresUrl } from "../support/postgres.ts";
import { lastingFolder } from "../support/temp.ts";
import { POSTGRES_JS, SYNC_DATABASES, sharedPglite, tempPath } from "./libraries.ts";

function conforms(name, open) {
  describe(name, () => {
    for (const each of storeConformance(open)) test(each.name, each.run);
  });
}

conforms("better-sqlite3, giving integers as bigints", (clock) =>
  sqlite(SYNC_DATABASES["better-sqlite3"](":memory:").defaultSafeIntegers(), { clock }),
);

conforms("node:sqlite, on a file", (clock) => {
  const db = SYNC_DATABASES["node:sqlite"](tempPath());
  db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF");
  return sqlite(db, { clock });
});

for (const [name, connect] of Object.entries(POSTGRES_JS)) {
  const client = connect(postgresUrl, { transform: connect.camel });
  afterAll(() => client.end());
  conforms(name, (clock) => postgres(client, { clock, schema: emptySchema() }));
}

conforms("PGlite", async (clock) => {
  const db = sharedPglite();
  const { rows } = await db.query("SELECT tablename FROM pg_tables WHERE schemaname = 'millrace'");
  const tables = rows.map(({ tablename }) => `millrace.${tablename}`);
  if (tables.length > 0) await db.exec(`TRUNCATE ${tables} RESTART IDENTITY`);
  return postgres(db, { clock });
});

describe("the docs' Postgres driver", async () => {
  const folder = lastingFolder();
  const { code } = pages
    .flatMap(({ blocks }) => blocks)
    .find(({ code }) => code.startsWith("// postgres-driver.mjs"));
  writeFileSync(join(folder, "driver.mjs"), code);
  const { myPostgres } = await import(join(folder, "driver.mjs"));
  for (const { name, run } of storeConformance((clock) =>
    myPostgres(admin, { clock, schema: emptySchema() }),
  )) {
    test(name, run);
  }
});

test("a driver that lacks a method is refused", () => {
  expect(() => sqliteStore({})).toThrow(/an object with a batch method/);
  expect(() => postgresStore({ query() {} })).toThrow(/query and transaction methods/);
});

test("bun:sqlite conforms, and joins transactions, under Bun", { timeout: 300_000 }, () => {
  const bun = join(root, "node_modules/.bin/bun");
  const env = { ...process.env, NO_COLOR: "1", DO_NOT_TRACK: "1" };
  const { status, stderr } = spawnSync(bun, ["test", "./test/clients/bun-sqlite.ts"], {
    cwd: root,
    env,
    encoding: "utf8",
  });
  expect(status, stderr.slice(-5000)).toBe(0);
  expect(Number(/(\d+) pass/.exec(stderr)[1])).toBeGreaterThan(storeConformance(() => {}).length);
});
