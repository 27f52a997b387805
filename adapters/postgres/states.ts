import type { JobState } from "../../src/core/job/state.ts";
import type { JobsRequest } from "../../src/store/admin.ts";
import { sql } from "../shared/sql.ts";
import { arrayOf, type PostgresCall } from "./call.ts";
import type { SchemaLayout } from "./migrate.ts";
import { jobs } from "./tables.ts";

type States = Record<string, JobState>;

export function states(_: SchemaLayout, { ids }: JobsRequest): PostgresCall<States> {
  // A subquery for each id keeps to the primary key, whatever the statistics say.
  const expression = sql`
    SELECT json_strip_nulls(json_object_agg(wanted, (SELECT state FROM ${jobs} WHERE id = wanted)))
    FROM unnest(${arrayOf(ids)}::text[]) AS wanted`;
  return { expression, read: (found: States | null) => found ?? {} };
}
