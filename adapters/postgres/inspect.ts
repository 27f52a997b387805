// Reports the schema version, and the size of each table and index.

import type { Inspection, StoredSize } from "../../src/store/inspect.ts";
import { inspectionOf } from "../shared/schema-version.ts";
import type { PostgresDriver } from "./driver.ts";
import { parseVersion, type SchemaLayout, versionIn } from "./migrate.ts";

/** Reads only the catalog, so it needs none of our tables or functions. */
export async function inspect(
  driver: PostgresDriver,
  { schema }: SchemaLayout,
): Promise<Inspection> {
  const sql = `
    SELECT json_build_object('version', ${versionIn(schema)}, 'parts', ARRAY(
      SELECT CASE relkind
        WHEN 'i' THEN json_build_object('name', relname, 'kind', 'index', 'bytes', pg_relation_size(part.oid))
        ELSE json_build_object('name', relname, 'kind', 'table', 'bytes', pg_table_size(part.oid),
          'deadRows', pg_stat_get_dead_tuples(part.oid)) END
      FROM pg_catalog.pg_class AS part JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
      WHERE nspname = $1 AND relkind IN ('r', 'i') ORDER BY relname),
      'bytes', pg_database_size(current_database()))::text`;
  const found: { version: string; parts: StoredSize[]; bytes: number | null } = JSON.parse(
    (await driver.query({ sql, params: [schema] })) as string,
  );
  return {
    schema: inspectionOf(parseVersion(found.version)),
    sizes: [{ name: "database", kind: "database", bytes: found.bytes }, ...found.parts],
  };
}
