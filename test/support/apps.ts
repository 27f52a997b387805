// An app with tables of its own in the store's database, reached through Drizzle.
import { sql } from "drizzle-orm";
import * as pgCore from "drizzle-orm/pg-core";
import * as sqliteCore from "drizzle-orm/sqlite-core";

function appOf(db, users, ledger, runSql) {
  return {
    db,
    users,
    ledger,
    runSql,
    names: async () => (await db.select().from(users)).map(({ name }) => name).sort(),
    entries: async () => (await db.select().from(ledger)).map(({ what }) => what).sort(),
  };
}

export async function postgresApp(db, schema) {
  const users = pgCore.pgSchema(schema).table("users", { name: pgCore.text().primaryKey() });
  const runSql = (text) => db.execute(sql.raw(text));
  await runSql(`CREATE SCHEMA "${schema}"`);
  await runSql(`CREATE TABLE "${schema}".users (name text PRIMARY KEY)`);
  await runSql(`CREATE TABLE "${schema}".ledger (what text)`);
  return appOf(db, users, pgCore.pgSchema(schema).table("ledger", { what: pgCore.text() }), runSql);
}

export async function sqliteApp(db) {
  const users = sqliteCore.sqliteTable("users", { name: sqliteCore.text().primaryKey() });
  const runSql = (text) => db.run(sql.raw(text));
  await runSql("CREATE TABLE users (name text PRIMARY KEY)");
  await runSql("CREATE TABLE ledger (what text)");
  return appOf(db, users, sqliteCore.sqliteTable("ledger", { what: sqliteCore.text() }), runSql);
}

export const sqliteVersion = (version) => `UPDATE millrace_migrations SET version = ${version}`;

export const postgresVersion = (schema, version) =>
  `CREATE OR REPLACE FUNCTION "${schema}".millrace_version() RETURNS int LANGUAGE sql AS 'SELECT ${version}'`;
