// Read-only operations: get, list, outlived (finished jobs past retention), queues and stats.

import { FINISHED_STATES, JOB_STATES, type JobState } from "../../src/core/job/state.ts";
import {
  highestIdFirst,
  type JobRef,
  type ListReply,
  type ListRequest,
  type OutlivedRequest,
  type StatsRequest,
  type StoredJob,
  type StoredStats,
} from "../../src/store/admin.ts";
import { listFilter } from "../shared/list-filter.ts";
import { searchFor } from "../shared/search.ts";
import { and, type SQL, sql } from "../shared/sql.ts";
import { type Later, numberOrNull, type SqliteBatch } from "./batch.ts";
import { isDue } from "./due.ts";
import { jobFields, sizeOfJob } from "./job-fields.ts";
import { idsIn } from "./job-range.ts";
import { wholeValue } from "./large-values.ts";
import { mayBeDueBy, nextDueOfAnyKind } from "./next-due.ts";
import { taggedIds } from "./tags.ts";

export const NOT_SHOWN = ["dueAt", "changeToken", "revivals", "mail", "awaits"] as const;
const JOB = jobFields<StoredJob>(NOT_SHOWN);

export function get(batch: SqliteBatch, { id }: JobRef): Later<StoredJob | null> {
  const rows = batch.add(sql`SELECT ${JOB.columns} FROM millrace_jobs WHERE id = ${id}`);
  return () => rows().map((row) => JOB.read(row))[0] ?? null;
}

export function list(batch: SqliteBatch, request: ListRequest): Later<ListReply> {
  return readPage(batch, matchingIds(request), request);
}

export function outlived(batch: SqliteBatch, request: OutlivedRequest): Later<ListReply> {
  const { queue, limit } = request;
  const ids = FINISHED_STATES.map(
    (state) => sql`SELECT id FROM millrace_jobs WHERE ${isDue(queue, state, batch.now, limit)}`,
  );
  return readPage(batch, sql.join(ids, sql` UNION ALL `), request);
}

function readPage(
  batch: SqliteBatch,
  ids: SQL,
  request: Pick<ListRequest, "limit" | "maxBytes">,
): Later<ListReply> {
  const page = sql`(
    SELECT id AS listed_id, row_number() OVER line AS place, sum(${sizeOfJob()}) OVER line AS bytes
    FROM millrace_jobs WHERE id IN (${ids})
    WINDOW line AS (ORDER BY id DESC ROWS UNBOUNDED PRECEDING))`;
  // A job that does not fit comes back as a row of nulls. Counting them in SQL would bill more reads.
  const fits = sql`place <= ${request.limit} AND (place = 1 OR bytes <= ${request.maxBytes})`;
  const rows = batch.add(sql`
    SELECT ${JOB.columns} FROM ${page} LEFT JOIN millrace_jobs ON id = iif(${fits}, listed_id, NULL)`);
  return () => {
    // Sorted here, because SQLite's sorter would put a whole job in one record of at most 2 MB.
    const listed = rows()
      .filter((row) => row[0] !== null)
      .map((row) => JOB.read(row))
      .sort(highestIdFirst);
    return { jobs: listed, more: rows().length > listed.length };
  };
}

/** Selects one id more than the limit, to learn whether there is another page. */
function matchingIds(request: ListRequest): SQL {
  const { queue, state, states, tag, before, limit } = request;
  const filter = listFilter(request, contains);
  if (tag !== undefined) return taggedIds(request, filter, limit + 1);
  return idsIn({ queue, state, states, filter, order: "DESC", past: before, count: limit + 1 });
}

// Uses instr and not LIKE: it needs no escaping, and Cloudflare limits a LIKE pattern to 50 bytes.
function contains(search: string): SQL {
  return searchFor(
    search,
    { plain: [sql`id`, sql`name`], json: [wholeValue("input"), sql`errors`] },
    (text, part) => sql`instr(lower(${text}), lower(${part}))`,
  );
}

export function queueNames(batch: SqliteBatch): Later<string[]> {
  const rows = batch.add(sql`SELECT name FROM millrace_queues ORDER BY name`);
  return () => rows().map((row) => String(row[0]));
}

export function stats(batch: SqliteBatch, request: StatsRequest): Later<StoredStats[]> {
  const { queue, dueWithin } = request;
  const until = sql`:now + ${dueWithin}`;
  const isChosen = and(
    queue === undefined ? sql`true` : sql`name = ${queue}`,
    dueWithin === undefined
      ? undefined
      : sql`CASE WHEN ${mayBeDueBy(until)} THEN due <= ${until} END`,
  );
  const rows = batch.add(sql`
    SELECT name, ${nextDueOfAnyKind(batch, "listed.name")} AS due, is_paused, declared, overrides,
      ${sql.raw(JOB_STATES.join())}
    FROM millrace_queues AS listed LEFT JOIN millrace_gates ON queue = name
    WHERE ${isChosen} ORDER BY name`);
  return () =>
    rows().map((row) => {
      const counts = JOB_STATES.map((state, index) => [state, Number(row[index + 5])]);
      return {
        queue: String(row[0]),
        counts: Object.fromEntries(counts) as Record<JobState, number>,
        nextDueAt: numberOrNull(row[1]),
        isPaused: Number(row[2]) === 1,
        declared: JSON.parse(String(row[3] ?? "{}")),
        overrides: JSON.parse(String(row[4] ?? "{}")),
      };
    });
}
