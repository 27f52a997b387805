// Selects a page of ids, at a cost that other queues' jobs do not raise. See `shared/job-range.ts`.

import { JOB_STATES } from "../../src/core/job/state.ts";
import type { JobRange } from "../shared/job-range.ts";
import { and, type SQL, sql } from "../shared/sql.ts";
import { stateLiteral } from "./transition.ts";

/** The ids come in no particular order. */
export function idsIn(range: JobRange): SQL {
  const { queue, state, filter, order, past, count } = range;
  const isPast =
    past === undefined ? sql`true` : sql`id ${sql.raw(order === "ASC" ? ">" : "<")} ${past}`;
  const isWanted = and(isPast, filter);
  const inOrder = sql.raw(`ORDER BY id ${order}`);
  if (queue === undefined && state === undefined && !range.states)
    return sql`SELECT id FROM millrace_jobs WHERE ${isWanted} ${inOrder} LIMIT ${count}`;

  const states = state === undefined ? (range.states ?? JOB_STATES) : [state];
  const chosenQueues = sql`FROM millrace_queues WHERE ${queue === undefined ? sql`true` : sql`name = ${queue}`}`;
  const stored = sql.raw(`sum(${states.join(" + ")})`);
  const mostWalked = sql`(SELECT iif(${stored} > ${count}, ${stored} + 1, 0) ${chosenQueues})`;
  const matches = and(
    queue === undefined ? undefined : sql`queue = ${queue}`,
    state === undefined ? undefined : sql`state = ${stateLiteral(state)}`,
    filter,
  );
  // An empty id marks the end of the table. The inner LIMIT keeps SQLite from dropping the order.
  const walked = sql`
    SELECT id FROM (
      SELECT * FROM (SELECT id, iif(${matches}, 1, 0) AS matches FROM millrace_jobs WHERE ${isPast} ${inOrder} LIMIT -1)
      UNION ALL SELECT '', 1 LIMIT ${mostWalked})
    WHERE matches LIMIT ${count}`;

  const inIndex = (index: string, condition: SQL): SQL => sql`
    SELECT id FROM millrace_jobs INDEXED BY ${sql.raw(index)}
    WHERE queue IN (SELECT name ${chosenQueues}) AND ${condition} AND ${isWanted}`;
  const others = states.filter((each) => each !== "ready").map(stateLiteral);
  const indexed = [
    others.length < states.length && inIndex("millrace_jobs_ready", sql`state = 'ready'`),
    others.length > 0 &&
      inIndex("millrace_jobs_due", sql`state IN ${sql.list(others)} AND due_at IS NOT NULL`),
  ].filter((part) => part !== false);
  return sql`
    WITH walk AS MATERIALIZED (
      SELECT json_group_array(id) AS ids, count(*) = ${count} OR min(id) IS '' AS is_enough FROM (${walked}))
    SELECT value AS id FROM json_each((SELECT ids FROM walk WHERE is_enough)) WHERE value <> ''
    UNION ALL SELECT id FROM (
      ${sql.join(indexed, sql` UNION ALL `)} ${inOrder} LIMIT (SELECT iif(is_enough, 0, ${count}) FROM walk))`;
}
