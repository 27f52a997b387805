import type { StoredJob } from "../../src/store/admin.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { JOB_COLUMNS } from "./columns.generated.ts";
import { tags } from "./tables.ts";

type Field = keyof typeof JOB_COLUMNS;

export const ERRORS: SQL = sql`'[' || array_to_string(jobs.errors, ',') || ']'`;

/** See `functions/tags.sql`. */
const TAGS = sql`CASE WHEN jobs.woken_at = -1 THEN
  (SELECT json_agg(tag ORDER BY place) FROM ${tags} WHERE job_id = jobs.id) END`;

/** The bytes of a job that count towards a page's `maxBytes`. */
export const BYTES: SQL = sql.join(
  [
    sql`jobs.input`,
    sql`jobs.result`,
    sql`jobs.progress`,
    sql`jobs.meta`,
    ERRORS,
    sql`(${TAGS})::text`,
  ].map((value) => sql`coalesce(octet_length(${value}), 0)`),
  sql` + `,
);

const FOR_INDEXES: readonly Field[] = ["indexedState", "indexedDueAt", "begunKey", "liveUniqueKey"];

/** Every field but those `without`, as a JSON object in the store contract's format. */
export function jobAsJson(
  without: readonly Field[],
  computed: Partial<Record<Field, SQL>> = {},
): SQL {
  const expressions: Partial<Record<Field, SQL>> = {
    key: sql`nullif(jobs.limit_key, '')`,
    errors: ERRORS,
    ...computed,
  };
  const pairs = (Object.keys(JOB_COLUMNS) as Field[])
    .filter((field) => !without.includes(field) && !FOR_INDEXES.includes(field))
    .map(
      (field) =>
        sql`${sql.raw(`'${field}'`)}, ${expressions[field] ?? sql.raw(`jobs.${JOB_COLUMNS[field]}`)}`,
    );
  return sql`json_build_object(${sql.join(pairs, sql`, `)}, 'tags', ${TAGS})`;
}

/** The contract leaves out `tags` where there are none. */
export function withoutNullTags<Job extends Pick<StoredJob, "tags">>(job: Job): Job {
  const { tags: given, ...rest } = job;
  return given ? job : (rest as Job);
}
