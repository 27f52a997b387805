// Keeps large inputs and results in a separate table, out of the job's row.

import { type SQL, sql } from "../shared/sql.ts";
import type { SqliteBatch } from "./batch.ts";

type LargeValueRole = "input" | "result";

/** Placeholder in the job's row for a value in millrace_large_values. Valid JSON is never empty. */
export const STORED_SEPARATELY = "";

const LONGEST_INLINE = 16_000;

export function inline(value: string | null): string | null {
  return value !== null && value.length > LONGEST_INLINE ? STORED_SEPARATELY : value;
}

/** Stores a value that is too large for its job's row, if the job matches `only`. */
export function storeLarge(
  batch: SqliteBatch,
  { id, role, value }: { id: string; role: LargeValueRole; value: string | null },
  only: SQL,
): void {
  batch.add(sql`
    INSERT INTO millrace_large_values (job_id, role, value)
    SELECT id, ${role}, ${value} FROM millrace_jobs WHERE id = ${id} AND ${only}
    ON CONFLICT DO NOTHING`);
}

function lookUp(role: LargeValueRole, expression: (column: string) => string): SQL {
  return sql.raw(`iif(millrace_jobs.${role} = '',
    (SELECT ${expression("large.value")} FROM millrace_large_values AS large
      WHERE large.job_id = millrace_jobs.id AND large.role = '${role}'),
    ${expression(`millrace_jobs.${role}`)})`);
}

/** The value, wherever it is kept. */
export function wholeValue(role: LargeValueRole): SQL {
  return lookUp(role, (column) => column);
}

/** The value's size in bytes, found without reading the value. */
export function sizeOfValue(role: LargeValueRole): SQL {
  return sql`coalesce(${lookUp(role, (column) => `octet_length(${column})`)}, 0)`;
}
