import type { JobState } from "../../src/core/job/state.ts";
import type { JobsRequest } from "../../src/store/admin.ts";
import { sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";

export function states(batch: SqliteBatch, { ids }: JobsRequest): Later<Record<string, JobState>> {
  const rows = batch.add(sql`
    SELECT job.id, job.state FROM json_each(${JSON.stringify(ids)}) AS item
    CROSS JOIN millrace_jobs AS job ON job.id = item.value`);
  return () => Object.fromEntries(rows().map((row) => [row[0], row[1]]));
}
