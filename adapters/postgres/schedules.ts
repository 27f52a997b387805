import type {
  ChangeSchedulesRequest,
  SchedulesReply,
  SchedulesRequest,
} from "../../src/store/schedules.ts";
import { and, sql } from "../shared/sql.ts";
import { arrayOf, invoke, type PostgresCall } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { unlessApplied } from "./receipts.ts";
import { schedules as table } from "./tables.ts";
import { enqueueExpression } from "./writes.ts";

export function schedules(_: unknown, request: SchedulesRequest): PostgresCall<SchedulesReply> {
  const { queue, name, names, only, after, limit } = request;
  const filters = and(
    queue === undefined ? undefined : sql`queue = ${queue}`,
    name === undefined ? undefined : sql`name = ${name}`,
    names && sql`name = ANY (${arrayOf(names)}::text[])`,
    after === undefined ? undefined : sql`name > ${after}`,
    only && (only === "due" ? sql`due_at <= now` : sql`is_declared`),
  );
  const expression = sql`json_build_object('now', now, 'schedules', ARRAY(
    SELECT json_build_object('name', name, 'queue', queue, 'revision', revision, 'dueAt', due_at,
      'isDeclared', is_declared, 'state', state)
    FROM ${table} WHERE ${filters ?? sql`true`}
    ORDER BY ${only === "due" ? sql`due_at` : sql`name`} LIMIT ${limit}))`;
  return { expression, read: (reply: SchedulesReply) => reply };
}

export function changeSchedules(
  options: PostgresDialectOptions,
  request: ChangeSchedulesRequest,
): PostgresCall<string[]> {
  const { queue, changes } = request;
  const changing = invoke(options, "change_schedules", {
    queue,
    channel: options.channel,
    changes: JSON.stringify(changes.map(({ name, from, to }) => ({ name, from, ...to }))),
  });
  if (request.token !== undefined) {
    return {
      expression: unlessApplied(options, request, sql`(${changing}).as_asked <> '{}'`),
      read: (isAsAsked: boolean) => (isAsAsked ? changes.map(({ name }) => name) : []),
    };
  }
  const jobs = changes.flatMap((change) => change.jobs);
  const owners = changes.flatMap((change) => change.jobs.map(() => change.name));
  const admittedIds = sql`ARRAY(
    SELECT id FROM unnest(${arrayOf(jobs.map(({ id }) => id))}::text[], ${arrayOf(owners)}::text[])
      AS job (id, owner)
    WHERE owner = ANY (changed.applied))`;
  const expression = sql`
    SELECT json_build_array(changed.as_asked, ${enqueueExpression(options, { queue, jobs }, admittedIds)})
    FROM ${changing} AS changed`;
  return { expression, read: ([names]: [string[]]) => names };
}
