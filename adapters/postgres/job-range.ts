// Selects a page of jobs, at a cost that other queues' jobs do not raise. See `shared/job-range.ts`.

import { JOB_STATES } from "../../src/core/job/state.ts";
import type { ListRequest } from "../../src/store/admin.ts";
import type { JobRange } from "../shared/job-range.ts";
import { and, type SQL, sql } from "../shared/sql.ts";
import { arrayOf, invoke } from "./call.ts";
import { BYTES } from "./job-json.ts";
import type { SchemaLayout } from "./migrate.ts";
import { counts, jobs, tags } from "./tables.ts";

/** Selects `id` and `bytes`. */
export function jobsIn(layout: SchemaLayout, range: JobRange): SQL {
  const { queue, state, states, filter, order, past, count } = range;
  const isPast =
    past === undefined ? sql`true` : sql`id ${sql.raw(order === "ASC" ? ">" : "<")} ${past}`;
  const inOrder = sql.raw(`ORDER BY id ${order}`);
  const isCounted = and(
    queue === undefined ? undefined : sql`queue = ${queue}`,
    state === undefined ? undefined : sql`state = ${state}`,
    states && sql`state::text = ANY (${arrayOf(states)}::text[])`,
  );
  if (!isCounted)
    return sql`SELECT id, ${BYTES} AS bytes FROM ${jobs} WHERE ${and(isPast, filter)} ${inOrder} LIMIT ${count}`;

  const judged = sql`SELECT id, ${BYTES} AS bytes, ${and(isCounted, filter)} AS matches FROM ${jobs}`;
  const mostWalked = sql`(SELECT CASE WHEN sum(jobs) > ${count} THEN sum(jobs) ELSE 0 END FROM ${counts} WHERE ${isCounted})`;
  const indexed = invoke(layout, "ids_in_states", {
    queues:
      queue === undefined ? sql`ARRAY(SELECT DISTINCT queue FROM ${counts})` : arrayOf([queue]),
    states: arrayOf(state === undefined ? (states ?? JOB_STATES) : [state]),
  });
  // Each OFFSET keeps the planner from merging a subquery, and so from walking the table after all.
  return sql`
    WITH walked AS MATERIALIZED (
      SELECT id, bytes FROM (${judged} WHERE ${isPast} ${inOrder} LIMIT ${mostWalked}) AS walk
      WHERE matches LIMIT ${count})
    SELECT * FROM walked WHERE (SELECT count(*) FROM walked) = ${count}
    UNION ALL (
      SELECT job.id, bytes FROM (
        SELECT DISTINCT id FROM (SELECT found COLLATE "C" AS id FROM ${indexed} AS found) AS named
        WHERE ${isPast} ${inOrder} OFFSET 0) AS sorted,
      LATERAL (${judged} WHERE id = sorted.id OFFSET 0) AS job
      WHERE matches AND (SELECT count(*) FROM walked) < ${count}
      ORDER BY sorted.id ${sql.raw(order)} LIMIT ${count})`;
}

/**
 * Selects `id` and `bytes` of the highest `count` jobs that have the tag and pass the rest of the request.
 * It steps down the index one entry at a time. Given one scan, a planner that took the tag for a rare
 * one would sort all its jobs, and one that took it for a common one would walk other tags' rows.
 */
export function taggedJobs(
  { tag, queue, state, before = "~" }: ListRequest,
  filter: SQL | undefined,
  count: number,
): SQL {
  const nextBelow = (id: SQL): SQL => sql`(
    SELECT job_id FROM ${tags} WHERE tag >= ${tag} AND (tag, job_id) < (${tag}, ${id})
    ORDER BY tag DESC, job_id DESC LIMIT 1)`;
  const matches = and(
    sql`true`,
    queue === undefined ? undefined : sql`queue = ${queue}`,
    state === undefined ? undefined : sql`state = ${state}`,
    filter,
  );
  return sql`
    WITH RECURSIVE tagged (found) AS (
      SELECT ${nextBelow(sql`${before}`)}
      UNION ALL SELECT ${nextBelow(sql`found`)} FROM tagged WHERE found IS NOT NULL)
    SELECT id, bytes FROM tagged,
      LATERAL (SELECT id, ${BYTES} AS bytes, ${matches} AS matches FROM ${jobs} WHERE id = found OFFSET 0) AS job
    WHERE matches LIMIT ${count}`;
}
