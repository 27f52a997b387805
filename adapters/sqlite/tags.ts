// A job's tags are JSON in its row, and `millrace_tags` is their index. Triggers keep it right when a
// job is replaced or deleted, by any release. A trigger on inserts would slow every enqueue.

import type { ListRequest } from "../../src/store/admin.ts";
import type { NewJob } from "../../src/store/queue.ts";
import { and, type SQL, sql } from "../shared/sql.ts";
import type { SqliteBatch } from "./batch.ts";

export function tagsCell({ tags }: Pick<NewJob, "tags">): string | null {
  return tags ? JSON.stringify(tags) : null;
}

/** Goes by the stored rows, so it passes over a job that was refused, and is safe to repeat. */
export function indexTags(batch: SqliteBatch, jobs: readonly Pick<NewJob, "id" | "tags">[]): void {
  const ids = jobs.filter(({ tags }) => tags).map(({ id }) => id);
  if (ids.length === 0) return;
  batch.add(sql`
    INSERT INTO millrace_tags (tag, job_id)
    SELECT tag.value, job.id FROM json_each(${JSON.stringify(ids)}) AS given
    CROSS JOIN millrace_jobs AS job CROSS JOIN json_each(job.tags) AS tag WHERE job.id = given.value
    ON CONFLICT DO NOTHING`);
}

/** Selects the highest `count` ids that have the tag and pass the rest of the request. */
export function taggedIds(
  { tag, queue, state, before }: ListRequest,
  filter: SQL | undefined,
  count: number,
): SQL {
  const isWanted = and(
    sql`tag = ${tag} AND id = job_id`,
    before === undefined ? undefined : sql`job_id < ${before}`,
    queue === undefined ? undefined : sql`+queue = ${queue}`,
    state === undefined ? undefined : sql`+state = ${state}`,
    filter,
  );
  return sql`
    SELECT id FROM millrace_tags CROSS JOIN millrace_jobs WHERE ${isWanted} ORDER BY job_id DESC LIMIT ${count}`;
}
