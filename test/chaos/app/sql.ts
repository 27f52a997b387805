import { sql } from "drizzle-orm";
import { drizzle as onLibsql } from "drizzle-orm/libsql";
import { drizzle as onNeon } from "drizzle-orm/neon-http";
import { pgTable, text as pgText } from "drizzle-orm/pg-core";
import { sqliteTable, text } from "drizzle-orm/sqlite-core";
import { neon } from "../../../adapters/postgres/drivers/neon.ts";
import { sqlite } from "../../../adapters/sqlite/drivers/sqlite.ts";
import type { Store } from "../../../src/index.ts";
import { pointNeonAtLoopback } from "../../servers/neon-endpoint.ts";
import type { Books, Write } from "./env.ts";

interface Database {
  store: Store;
  jobsTable: string;
  insert(write: Write): PromiseLike<unknown> & { getSQL(): unknown };
  read(): Promise<Write[]>;
  run(statement: ReturnType<typeof sql>): Promise<unknown>;
}

function openSqlite(url: string): Database {
  const db = onLibsql(url);
  const books = sqliteTable("books", { label: text().notNull(), receipt: text().notNull() });
  return {
    store: sqlite(url),
    jobsTable: "millrace_jobs",
    insert: (write) => db.insert(books).values(write),
    read: () => db.select().from(books),
    run: (statement) => db.run(statement),
  };
}

function openNeon(url: string): Database {
  pointNeonAtLoopback();
  const db = onNeon(url);
  const books = pgTable("books", { label: pgText().notNull(), receipt: pgText().notNull() });
  return {
    store: neon(url),
    jobsTable: "millrace.jobs",
    insert: (write) => db.insert(books).values(write),
    read: () => db.select().from(books),
    run: (statement) => db.execute(statement),
  };
}

/** The store, and the app's table in the same database. */
export function openDatabase(url: string): { store: Store; books: Books; setUp(): Promise<void> } {
  const { store, jobsTable, insert, read, run } = (url.startsWith("file:") ? openSqlite : openNeon)(
    url,
  );
  return {
    store,
    async setUp() {
      await store.migrate();
      // No unique constraint, so that a write applied twice leaves two rows.
      await run(sql`CREATE TABLE books (label text, receipt text)`);
    },
    books: {
      read,
      async write(write, { writeOnSuccess }) {
        writeOnSuccess([insert(write)]);
        return write.receipt;
      },
      async sabotage(id, write) {
        await run(sql`DELETE FROM ${sql.raw(jobsTable)} WHERE id = ${id}`);
        await insert(write);
      },
    },
  };
}
