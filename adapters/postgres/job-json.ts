import { type SQL, type SQLWrapper, sql } from "drizzle-orm";
import { jobs } from "./schema.ts";

export const ERRORS: SQL = sql`'[' || array_to_string(${jobs.errors}, ',') || ']'`;

/** The bytes of a job that count towards a page's `maxBytes`. */
export const BYTES: SQL = sql.join(
  [jobs.input, jobs.result, jobs.progress, jobs.meta, ERRORS].map(
    (value) => sql`coalesce(octet_length(${value}), 0)`,
  ),
  sql` + `,
);

/** The given fields as a JSON object, with `key` and `errors` in the store contract's format. */
export function jobAsJson(fields: Record<string, SQLWrapper>): SQL {
  const all = { ...fields, key: sql`nullif(${jobs.key}, '')`, errors: ERRORS };
  const pairs = Object.entries(all).map(([name, field]) => sql`${sql.raw(`'${name}'`)}, ${field}`);
  return sql`json_build_object(${sql.join(pairs, sql`, `)})`;
}
