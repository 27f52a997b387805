import type {
  ChangeSchedulesRequest,
  SchedulesReply,
  SchedulesRequest,
} from "../../src/store/schedules.ts";
import { and, type SQL, sql } from "../shared/sql.ts";
import { concatResults, type Later, numberOrNull, type SqliteBatch } from "./batch.ts";
import { itemTables } from "./bulk.ts";
import { enqueue } from "./enqueue.ts";
import { isFirstTry, keepCall } from "./receipts.ts";
import { registerQueue } from "./transition.ts";

export function schedules(batch: SqliteBatch, request: SchedulesRequest): Later<SchedulesReply> {
  const { queue, name, names, only, after, limit } = request;
  // A unary plus keeps a listing on the index that has its order.
  const inQueue = only === "due" ? sql`queue = ${queue}` : sql`+queue = ${queue}`;
  const isChosen = and(
    queue === undefined ? undefined : inQueue,
    name === undefined ? undefined : sql`name = ${name}`,
    names && sql`name IN (SELECT value FROM json_each(${JSON.stringify(names)}))`,
    after === undefined ? undefined : sql`name > ${after}`,
    only && (only === "due" ? sql`due_at <= ${batch.now}` : sql`is_declared = 1`),
  );
  const rows = batch.add(sql`
    SELECT name, queue, revision, due_at, is_declared, state FROM millrace_schedules
    WHERE ${isChosen ?? sql`true`} ORDER BY ${only === "due" ? sql`due_at` : sql`name`} LIMIT ${limit}`);
  const now = batch.add(sql`SELECT ${batch.now} AS now`);
  return () => ({
    now: Number(now()[0]?.[0]),
    schedules: rows().map((row) => ({
      name: String(row[0]),
      queue: String(row[1]),
      revision: String(row[2]),
      dueAt: numberOrNull(row[3]),
      isDeclared: Number(row[4]) === 1,
      state: String(row[5]),
    })),
  });
}

export function changeSchedules(
  batch: SqliteBatch,
  { queue, changes, token }: ChangeSchedulesRequest,
): Later<string[]> {
  registerQueue(batch, queue);
  // Cell 0 of each row is a schedule's name.
  const hasRevision = (cell: number): SQL => sql`
    (SELECT revision FROM millrace_schedules WHERE name = change.value->>0 AND queue = ${queue})
      IS change.value->>${sql.raw(String(cell))}`;
  const isFirst = isFirstTry(batch, queue, token);
  const owners = changes.flatMap(({ name, from, jobs }) => jobs.map(({ id }) => [name, from, id]));
  enqueue(
    batch,
    { queue, jobs: changes.flatMap(({ jobs }) => jobs) },
    sql`SELECT value->>2 FROM json_each(${JSON.stringify(owners)}) AS change WHERE ${hasRevision(1)}`,
  );

  const rows = changes.map(({ name, from, to }) =>
    to ? [name, from, to.revision, to.dueAt, Number(to.isDeclared), to.state] : [name, from, null],
  );
  const applied = itemTables(rows, "change").map((items) => {
    batch.add(sql`
      DELETE FROM millrace_schedules WHERE +queue = ${queue}
        AND name IN (SELECT value->>0 FROM ${items} WHERE value->>2 IS NULL AND ${hasRevision(1)} AND ${isFirst})`);
    batch.add(sql`
      REPLACE INTO millrace_schedules (name, queue, revision, due_at, is_declared, state)
      SELECT value->>0, ${queue}, value->>2, value->>3, value->>4, value->>5
      FROM ${items} WHERE value->>2 IS NOT NULL AND ${hasRevision(1)} AND ${isFirst}`);
    keepCall(batch, queue, token, sql`EXISTS (SELECT 1 FROM ${items} WHERE ${hasRevision(2)})`);
    return batch.add(sql`SELECT value->>0 FROM ${items} WHERE ${hasRevision(2)} OR NOT ${isFirst}`);
  });
  return () => concatResults(applied)().map((row) => String(row[0]));
}
