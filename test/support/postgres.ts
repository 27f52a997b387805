import pg from "pg";
import { afterAll, inject, onTestFinished } from "vitest";

export const postgresUrl = inject("postgresUrl");

/** Straight to the database, for looking behind the store's back. */
export const admin = new pg.Pool({ connectionString: postgresUrl });
afterAll(() => admin.end());

export const rowsOf = async (text, values) => (await admin.query(text, values)).rows;

/** The name of a schema that does not exist yet, and is dropped after the test. */
export function newSchema() {
  const schema = `Test-${crypto.randomUUID()}`;
  onTestFinished(() => admin.query(`DROP SCHEMA IF EXISTS "${schema}" CASCADE`));
  return schema;
}

export function newPool(options = {}) {
  const pool = new pg.Pool({ connectionString: postgresUrl, ...options }).on("error", () => {});
  onTestFinished(() => (pool.ending ? undefined : pool.end()));
  return pool;
}
