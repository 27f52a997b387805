import pg from "pg";
import { inject, onTestFinished } from "vitest";

export const postgresUrl = inject("postgresUrl");

/** Straight to the database, for looking behind the store's back. */
export const admin = new pg.Pool({ connectionString: postgresUrl });

export const rowsOf = async (text, values) => (await admin.query(text, values)).rows;

/** The name of a schema that does not exist yet, and is dropped after the test. */
export function newSchema() {
  const schema = `Test-${crypto.randomUUID()}`;
  onTestFinished(() => admin.query(`DROP SCHEMA IF EXISTS "${schema}" CASCADE`));
  return schema;
}

const emptySchemas = [];

/**
 * A schema that an earlier test may have migrated, since that takes longer than most tests do. It is
 * emptied after the test, which must not alter it.
 */
export function emptySchema() {
  const schema = emptySchemas.pop() ?? `Test-${crypto.randomUUID()}`;
  onTestFinished(async ({ task }) => {
    // A test that failed may still be writing.
    if (task.result.state === "fail") return;
    const rows = await rowsOf("SELECT tablename FROM pg_tables WHERE schemaname = $1", [schema]);
    const tables = rows.map(({ tablename }) => `"${schema}".${tablename}`);
    if (tables.length > 0) await admin.query(`TRUNCATE ${tables} RESTART IDENTITY`);
    emptySchemas.push(schema);
  });
  return schema;
}

export function newPool(options = {}) {
  const pool = new pg.Pool({ connectionString: postgresUrl, ...options }).on("error", () => {});
  onTestFinished(() => (pool.ending ? undefined : pool.end()));
  return pool;
}
