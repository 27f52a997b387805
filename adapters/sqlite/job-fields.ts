// Selects a job's fields, and reads them from a row.

import { type SQL, sql } from "../shared/sql.ts";
import { numberOrNull } from "./batch.ts";
import { JOB_COLUMNS, NUMERIC_FIELDS } from "./columns.generated.ts";
import type { SqliteRow } from "./driver.ts";
import { sizeOfValue, wholeValue } from "./large-values.ts";

type Field = keyof typeof JOB_COLUMNS;

const NEVER_READ: readonly Field[] = [
  "lease",
  "weight",
  "wokenAt",
  "uncountedLosses",
  "sharedLosses",
  "countedLease",
  "neededLease",
  "timings",
  "hasStreams",
];

/** The bytes that a job counts for in a page. */
export function sizeOfJob(): SQL {
  const others = ["errors", "progress", "meta", "tags"].map(
    (name) => `coalesce(octet_length(${name}), 0)`,
  );
  return sql`${sizeOfValue("input")} + ${sizeOfValue("result")} + ${sql.raw(others.join(" + "))}`;
}

export interface JobFields<Job> {
  /** What follows SELECT. The id comes first. */
  columns: SQL;
  read(row: SqliteRow, firstColumn?: number): Job;
}

/** Every field but those `without`, in the store contract's format unless `computed` says otherwise. */
export function jobFields<Job>(
  without: readonly Field[],
  computed: Partial<Record<Field, SQL>> = {},
): JobFields<Job> {
  const fields = (Object.keys(JOB_COLUMNS) as Field[]).filter(
    (field) => !without.includes(field) && !NEVER_READ.includes(field),
  );
  const expressions: Partial<Record<Field, SQL>> = {
    key: sql`nullif(limit_key, '')`,
    input: wholeValue("input"),
    result: wholeValue("result"),
    ...computed,
  };
  const columns = fields.map((field) => {
    const name = sql.raw(JOB_COLUMNS[field]);
    return expressions[field] ? sql`${expressions[field]} AS ${name}` : name;
  });
  return {
    columns: sql.join(columns, sql`, `),
    read(row, firstColumn = 0) {
      const entries = fields.map((field, index) => {
        const cell = row[firstColumn + index];
        return [field, NUMERIC_FIELDS.includes(field) ? numberOrNull(cell) : cell];
      });
      const { tags, ...job } = Object.fromEntries(entries);
      return tags ? { ...job, tags: JSON.parse(tags) } : job;
    },
  };
}
