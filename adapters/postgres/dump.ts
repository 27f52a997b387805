// Reads jobs and outbox messages in pages, for export.

import type { DumpReply, DumpRequest, QueuedMessage, WholeJob } from "../../src/store/transfer.ts";
import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { PostgresCall } from "./call.ts";
import { jobAsJson, withoutNullTags } from "./job-json.ts";
import { jobsIn } from "./job-range.ts";
import type { SchemaLayout } from "./migrate.ts";
import { jobs, losses, outbox } from "./tables.ts";

const AS_JSON = jobAsJson(["lease", "wokenAt"], {
  // An import counts every loss that it is given.
  lostLeases: sql`greatest(0, jobs.lost_leases - coalesce((SELECT uncounted FROM ${losses} WHERE job_id = jobs.id), 0))`,
  dueAt: sql`nullif(jobs.due_at, ${sql.raw(String(NEVER))})`,
});

export function dumpJobs(
  layout: SchemaLayout,
  request: DumpRequest<string>,
): PostgresCall<DumpReply<WholeJob>> {
  const { queue, after, limit } = request;
  const range = jobsIn(layout, { queue, order: "ASC", past: after, count: limit + 1 });
  const found = sql`SELECT * FROM (${range}) AS chosen`;
  const item = sql`(SELECT ${AS_JSON} FROM ${jobs} WHERE jobs.id = listed.id)`;
  return pageOf<WholeJob>(request, found, "id", item, withoutNullTags);
}

export function dumpOutbox(
  _: SchemaLayout,
  request: DumpRequest<Omit<QueuedMessage, "body">>,
): PostgresCall<DumpReply<QueuedMessage>> {
  const { queue, id } = request.after ?? { queue: "", id: "" };
  const inQueue = request.queue === undefined ? undefined : sql`AND queue = ${request.queue}`;
  const found = sql`SELECT *, octet_length(body) AS bytes FROM ${outbox} WHERE (queue, id) > (${queue}, ${id}) ${inQueue}`;
  const item = sql`json_build_object('queue', queue, 'id', id, 'body', body)`;
  return pageOf(request, found, "queue, id", item);
}

/**
 * `found` must select `bytes` and the `order` columns. `item` is the JSON of one row, aliased
 * `listed`.
 */
export function pageOf<Item>(
  { limit, maxBytes }: DumpRequest<unknown>,
  found: SQL,
  order: string,
  item: SQL,
  toItem = (given: Item): Item => given,
): PostgresCall<DumpReply<Item>> {
  const key = sql.raw(order);
  const expression = sql`
    SELECT json_build_object('found', count(*), 'items', coalesce(json_agg(${item} ORDER BY place)
      FILTER (WHERE place <= ${limit} AND (place = 1 OR total <= ${maxBytes}::numeric)), '[]'))
    FROM (
      SELECT *, row_number() OVER line AS place, sum(bytes) OVER line AS total
      FROM (${found} ORDER BY ${key} LIMIT ${limit + 1}) AS first
      WINDOW line AS (ORDER BY ${key} ROWS UNBOUNDED PRECEDING)) AS listed`;
  const read = ({ found, items }: { found: number; items: Item[] }): DumpReply<Item> => ({
    items: items.map(toItem),
    more: found > items.length,
  });
  return { expression, read };
}
