// Reads jobs and outbox messages in pages, for export.

import type { DumpReply, DumpRequest, QueuedMessage, WholeJob } from "../../src/store/transfer.ts";
import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import type { SqliteRow } from "./driver.ts";
import { jobFields, sizeOfJob } from "./job-fields.ts";
import { idsIn } from "./job-range.ts";

const JOB = jobFields<WholeJob>(
  [],
  // An import counts every loss that it is given.
  { lostLeases: sql`max(0, lost_leases - coalesce(uncounted_losses, 0))` },
);

export function dumpJobs(
  batch: SqliteBatch,
  request: DumpRequest<string>,
): Later<DumpReply<WholeJob>> {
  const { queue, after, limit } = request;
  const found = sql`
    SELECT id AS listed_id, ${sizeOfJob()} AS bytes
    FROM millrace_jobs WHERE id IN (${idsIn({ queue, order: "ASC", past: after, count: limit + 1 })})`;
  const select = (page: SQL): SQL => sql`
    SELECT place, found, ${JOB.columns} FROM ${page} CROSS JOIN millrace_jobs ON id = listed_id`;
  return readPage(batch, request, { found, order: "listed_id", select }, toWholeJob);
}

function toWholeJob(row: SqliteRow): WholeJob {
  const job = JOB.read(row, 2);
  return job.dueAt === NEVER ? { ...job, dueAt: null } : job;
}

export function dumpOutbox(
  batch: SqliteBatch,
  request: DumpRequest<Omit<QueuedMessage, "body">>,
): Later<DumpReply<QueuedMessage>> {
  const { queue, after = { queue: "", id: "" } } = request;
  const isPast = sql`(queue, id) > (${after.queue}, ${after.id})`;
  const from = after.queue === queue ? after.id : "";
  const inQueue = sql`queue = ${queue} AND id > ${from} AND (+queue, +id) > (${after.queue}, ${after.id})`;
  const found = sql`
    SELECT queue, id, octet_length(body) AS bytes FROM millrace_outbox
    WHERE ${queue === undefined ? isPast : inQueue}`;
  const select = (page: SQL): SQL =>
    sql`SELECT place, found, queue, id, body FROM ${page} CROSS JOIN millrace_outbox USING (queue, id)`;
  return readPage(batch, request, { found, order: "queue, id", select }, (row) => ({
    queue: String(row[2]),
    id: String(row[3]),
    body: String(row[4]),
  }));
}

interface Paging {
  /** Selects `bytes` and the columns in `order`. */
  found: SQL;
  order: string;
  /** Joins the page to its rows, and selects `place` and `found` first. */
  select(page: SQL): SQL;
}

export function readPage<Item>(
  batch: SqliteBatch,
  { limit, maxBytes }: DumpRequest<unknown>,
  { found, order, select }: Paging,
  toItem: (row: SqliteRow) => Item,
): Later<DumpReply<Item>> {
  const key = sql.raw(order);
  const page = sql`(
    SELECT ${key}, count(*) OVER () AS found, row_number() OVER line AS place, sum(bytes) OVER line AS bytes
    FROM (${found} ORDER BY ${key} LIMIT ${limit + 1})
    WINDOW line AS (ORDER BY ${key} ROWS UNBOUNDED PRECEDING)) AS page`;
  const rows = batch.add(
    sql`${select(page)} WHERE place <= ${limit} AND (place = 1 OR bytes <= ${maxBytes})`,
  );
  return () => ({
    // Sorted here, because SQLite's sorter would put a whole job in one record of at most 2 MB.
    items: [...rows()].sort((a, b) => Number(a[0]) - Number(b[0])).map(toItem),
    more: Number(rows()[0]?.[1] ?? 0) > rows().length,
  });
}
