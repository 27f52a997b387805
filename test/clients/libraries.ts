// Each database library that an app may bring, with a table `users` and a way into its transactions.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { PGlite } from "@electric-sql/pglite";
import { createClient } from "@libsql/client";
import { PrismaBetterSqlite3 } from "@prisma/adapter-better-sqlite3";
import { PrismaPg } from "@prisma/adapter-pg";
import Database from "better-sqlite3";
import { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres";
import { drizzle as drizzleOnPglite } from "drizzle-orm/pglite";
import { drizzle as drizzleOnPostgresJs } from "drizzle-orm/postgres-js";
import knex from "knex";
import {
  CamelCasePlugin,
  Kysely,
  ParseJSONResultsPlugin,
  PostgresDialect,
  SqliteDialect,
  sql,
} from "kysely";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import postgres4 from "postgres";
import postgres3 from "postgres-3";
import { onTestFinished } from "vitest";
import { root } from "../support/child.ts";
import { newPool, newSchema, postgresUrl, rowsOf } from "../support/postgres.ts";
import { lastingFolder, tempFolder } from "../support/temp.ts";

export const POSTGRES_JS = { "postgres.js 3": postgres3, "postgres.js 4": postgres4 };

export const SYNC_DATABASES = {
  "better-sqlite3": (path) => new Database(path),
  "node:sqlite": (path) => new DatabaseSync(path),
};

export const tempPath = () => join(tempFolder(), "app.db");

export function newPostgresJs(connect, options = {}, url = postgresUrl) {
  const client = connect(url, options);
  // Not at once: version 3 has an unhandled rejection if a new connection is still fetching types.
  onTestFinished(() => client.end({ timeout: 1 }));
  return client;
}

let pglite: PGlite | undefined;

/** Starting one takes seconds, so tests share it, each with a schema of its own. */
export function sharedPglite() {
  pglite ??= new PGlite();
  return pglite;
}

const prismaFolder = lastingFolder();

async function newPrisma(provider, adapter) {
  const folder = join(prismaFolder, provider);
  if (!existsSync(folder)) {
    mkdirSync(folder);
    symlinkSync(join(root, "node_modules"), join(folder, "node_modules"), "junction");
    const schema = `generator client {\n provider = "prisma-client-js"\n output = "./client"\n}
      datasource db {\n provider = "${provider}"\n}\nmodel users {\n name String @id\n}`;
    writeFileSync(join(folder, "schema.prisma"), schema);
    // With these, the command downloads no engine and checks for no update.
    const env = { CHECKPOINT_DISABLE: "1", PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
    const command = [join(root, "node_modules/prisma/build/index.js"), "generate", "--no-hints"];
    execFileSync(process.execPath, command, { cwd: folder, env, stdio: "pipe" });
  }
  const { PrismaClient } = await import(join(folder, "client/index.js"));
  const prisma = new PrismaClient({ adapter });
  onTestFinished(() => prisma.$disconnect());
  return prisma;
}

function newKnex(config) {
  const db = knex({ useNullAsDefault: true, ...config });
  onTestFinished(() => db.destroy());
  return db;
}

const newKysely = (dialect) =>
  new Kysely({ dialect, plugins: [new CamelCasePlugin(), new ParseJSONResultsPlugin()] });

/** For a connection on which the app sends BEGIN and COMMIT itself. */
async function byHand(tx, run, body) {
  await run("BEGIN");
  try {
    const result = await body(tx, run);
    await run("COMMIT");
    return result;
  } catch (error) {
    await run("ROLLBACK");
    throw error;
  }
}

// Each gives `db`, and `transaction(body)`, which calls `body(tx, runSql)`.
const withKysely = (db) => ({
  db,
  transaction: (body) =>
    db.transaction().execute((tx) => body(tx, (text) => sql.raw(text).execute(tx))),
});
const withKnex = (db) => ({
  db,
  transaction: (body) => db.transaction((tx) => body(tx, (text) => tx.raw(text))),
});
const withPrisma = (db) => ({
  db,
  transaction: (body) =>
    db.$transaction((tx) => body(tx, (text) => tx.$executeRawUnsafe(text)), { timeout: 50_000 }),
});
const withDrizzle = (db) => ({
  db,
  transaction: (body) => db.transaction((tx) => body(tx, (text) => tx.execute(text))),
});

function onPostgres(open) {
  return async () => {
    const [schema, appSchema] = [newSchema(), newSchema()];
    const users = `"${appSchema}".users`;
    const { client = newPool(), query = rowsOf, ...app } = await open();
    await query(`CREATE SCHEMA "${appSchema}"`);
    await query(`CREATE TABLE ${users} (name text PRIMARY KEY)`);
    const names = async () =>
      (await query(`SELECT name FROM ${users} ORDER BY name`)).map(({ name }) => name);
    return { ...app, users, names, store: postgres(client, { schema }) };
  };
}

function onPglite(wrap) {
  return onPostgres(() => {
    const client = sharedPglite();
    return { ...wrap(client), client, query: async (text) => (await client.query(text)).rows };
  });
}

function onSqlite(open, openOwn = SYNC_DATABASES["better-sqlite3"]) {
  return async () => {
    const path = tempPath();
    const own = openOwn(path);
    onTestFinished(() => own.close());
    own.exec("CREATE TABLE users (name text PRIMARY KEY)");
    const names = async () =>
      own
        .prepare("SELECT name FROM users ORDER BY name")
        .all()
        .map(({ name }) => name);
    return { ...(await open(own, path)), users: "users", names, store: sqlite(own) };
  };
}

const perVersion = (forms) =>
  Object.fromEntries(
    Object.entries(POSTGRES_JS).flatMap(([name, connect]) =>
      Object.entries(forms(name, () => newPostgresJs(connect))),
    ),
  );

const sqliteByHand = (db) => ({
  transaction: (body) => byHand(db, async (text) => db.exec(text), body),
});

export const TRANSACTION_FORMS = {
  "a node-postgres client": onPostgres(() => {
    const db = newPool({ max: 1 });
    const transaction = async (body) => {
      const client = await db.connect();
      return byHand(client, (text) => client.query(text), body).finally(() => client.release());
    };
    return { db, transaction, client: db };
  }),
  "Drizzle on node-postgres": onPostgres(() => withDrizzle(drizzleOnPg(newPool({ max: 1 })))),
  ...perVersion((name, open) => ({
    [name]: onPostgres(() => {
      const db = open();
      return {
        db,
        client: db,
        transaction: (body) => db.begin((tx) => body(tx, (text) => tx.unsafe(text))),
      };
    }),
    [`a reserved connection of ${name}`]: onPostgres(() => {
      const db = open();
      const transaction = async (body) => {
        const reserved = await db.reserve();
        return byHand(reserved, (text) => reserved.unsafe(text), body).finally(() =>
          reserved.release(),
        );
      };
      return { db, client: db, transaction };
    }),
    [`Drizzle on ${name}`]: onPostgres(() => {
      const client = open();
      return { ...withDrizzle(drizzleOnPostgresJs(client)), client };
    }),
  })),
  PGlite: onPglite((db) => ({
    db,
    transaction: (body) => db.transaction((tx) => body(tx, (text) => tx.query(text))),
  })),
  "Drizzle on PGlite": onPglite((client) => withDrizzle(drizzleOnPglite(client))),
  "Kysely on Postgres": onPostgres(() =>
    withKysely(newKysely(new PostgresDialect({ pool: newPool({ max: 1 }) }))),
  ),
  "Knex on Postgres": onPostgres(() =>
    withKnex(newKnex({ client: "pg", connection: postgresUrl, pool: { min: 0, max: 1 } })),
  ),
  "Prisma on Postgres": onPostgres(async () =>
    withPrisma(
      await newPrisma("postgresql", new PrismaPg({ connectionString: postgresUrl, max: 1 })),
    ),
  ),
  "better-sqlite3, from BEGIN to COMMIT": onSqlite(sqliteByHand),
  "node:sqlite, from BEGIN to COMMIT": onSqlite(sqliteByHand, SYNC_DATABASES["node:sqlite"]),
  "Kysely on better-sqlite3": onSqlite((database) =>
    withKysely(newKysely(new SqliteDialect({ database }))),
  ),
  "Knex on better-sqlite3": onSqlite((_, filename) =>
    withKnex(newKnex({ client: "better-sqlite3", connection: { filename } })),
  ),
  "Prisma on better-sqlite3": onSqlite(async (_, url) =>
    withPrisma(await newPrisma("sqlite", new PrismaBetterSqlite3({ url }))),
  ),
  async "@libsql/client"() {
    const db = createClient({ url: `file:${tempPath()}` });
    await db.execute("CREATE TABLE users (name text PRIMARY KEY)");
    const transaction = async (body) => {
      const tx = await db.transaction("write");
      try {
        const result = await body(tx, (text) => tx.execute(text));
        await tx.commit();
        return result;
      } finally {
        tx.close();
      }
    };
    const names = async () =>
      (await db.execute("SELECT name FROM users ORDER BY name")).rows.map(({ name }) => name);
    return { db, transaction, users: "users", names, store: sqlite(db) };
  },
};
