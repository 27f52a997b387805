// Compiled, never run.

import { DatabaseSync } from "node:sqlite";
import { PGlite } from "@electric-sql/pglite";
import { createClient } from "@libsql/client";
import Database from "better-sqlite3";
import { drizzle } from "drizzle-orm/better-sqlite3";
import type { Knex } from "knex";
import type { Kysely } from "kysely";
import { createMillrace, defineJob, type JobId } from "millrace";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import pg from "pg";
import postgres4 from "postgres";
import postgres3 from "postgres-3";
import { z } from "zod";

declare const kysely: Kysely<{ users: { name: string } }>;
declare const knex: Knex;
declare const prismaTx: {
  $queryRawUnsafe<T = unknown>(query: string, ...values: unknown[]): Promise<T>;
};

const welcome = defineJob({
  name: "welcome",
  input: z.string(),
  run(name, ctx) {
    const insert = kysely.insertInto("users").values({ name });
    ctx.writeOnSuccess([
      { sql: "", params: [name] },
      insert,
      insert.compile(),
      knex("users").insert({ name }),
    ]);
    // @ts-expect-error Text alone is not a statement.
    ctx.writeOnSuccess(["SELECT 1"]);
    return name.length;
  },
});

const [better, node, pglite, pool] = [
  new Database(),
  new DatabaseSync(""),
  new PGlite(),
  new pg.Pool(),
];
export const stores = [
  sqlite(node),
  postgres(postgres3()),
  postgres(postgres4()),
  postgres(pglite),
];
const mill = createMillrace({ store: sqlite(better), jobs: [welcome] });

await mill.enqueue(welcome, "", { tx: await pool.connect() });
await mill.enqueue(welcome, "", { tx: node });
await mill.enqueue(welcome, "", { tx: prismaTx });
await mill.enqueue(welcome, "", { tx: await createClient({ url: "" }).transaction("write") });
await postgres3().begin((tx) => mill.enqueue(welcome, "", { tx }));
await postgres4().begin((tx) => mill.enqueue(welcome, "", { tx }));
await pglite.transaction((tx) => mill.enqueue(welcome, "", { tx }));
await kysely.transaction().execute((tx) => mill.enqueue(welcome, "", { tx }));
await knex.transaction((tx) => mill.publish("topic", "", { tx }));
// @ts-expect-error A pool is not a transaction.
await mill.enqueue(welcome, "", { tx: pool });
// @ts-expect-error Nor is the database.
await mill.enqueue(welcome, "", { tx: kysely });

export const id: JobId<number> = mill.enqueueSync(welcome, "", { tx: better }).id;
drizzle(better).transaction((tx) => mill.enqueueSync("welcome", "", { tx, delay: "1m" }));
// @ts-expect-error It needs a transaction.
mill.enqueueSync(welcome, "", {});
// @ts-expect-error The input is checked.
mill.enqueueSync(welcome, 1, { tx: better });
