import type {
  ChangeSubscriptionsRequest,
  SubscriptionRecord,
  SubscriptionsReply,
  SubscriptionsRequest,
} from "../../src/store/subscriptions.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { PostgresCall } from "./call.ts";
import type { SchemaLayout } from "./migrate.ts";

export function subscriptions(
  { schema }: SchemaLayout,
  { queue, topic }: SubscriptionsRequest,
): PostgresCall<SubscriptionsReply> {
  // Named in full, since the app's transaction sends the query as it is.
  const table = sql.raw(`"${schema}".subscriptions`);
  const expression = sql`json_build_object('now', now, 'subscriptions', ARRAY(
    SELECT json_build_object('topic', topic, 'jobQueue', job_queue, 'jobName', job_name,
      'status', status, 'createdAt', created_at, 'changedAt', changed_at)
    FROM ${table}
    WHERE queue = ${queue} ${topic === undefined ? undefined : sql`AND topic = ${topic}`}
    ORDER BY topic, job_queue, job_name))`;
  return { expression, read: (reply: SubscriptionsReply) => reply };
}

export function changeSubscriptions(
  _: unknown,
  { queue, put, remove }: ChangeSubscriptionsRequest,
): PostgresCall<void> {
  const rowsOf = (all: readonly SubscriptionRecord[]): SQL => sql`
    json_to_recordset(${JSON.stringify(all)}::text::json) AS each
      (topic text, "jobQueue" text, "jobName" text, status text, "createdAt" bigint, "changedAt" bigint)`;
  // No two calls deadlock: each writes in one order, and then passes over rows that are locked.
  const ctes = sql`
    written AS (
      INSERT INTO "millrace".subscriptions AS old
        (queue, topic, job_queue, job_name, status, created_at, changed_at)
      SELECT ${queue}, each.* FROM ${rowsOf(put)} ORDER BY 2, 3, 4
      ON CONFLICT ON CONSTRAINT subscriptions_pkey DO UPDATE
        SET status = excluded.status, created_at = excluded.created_at, changed_at = excluded.changed_at
        WHERE old.changed_at <= excluded.changed_at
      RETURNING 1),
    removed AS (
      DELETE FROM "millrace".subscriptions WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM "millrace".subscriptions
        WHERE queue = ${queue} AND (SELECT count(*) FROM written) >= 0
          AND (topic, job_queue, job_name, changed_at)
            IN (SELECT topic, "jobQueue", "jobName", "changedAt" FROM ${rowsOf(remove)})
        FOR UPDATE SKIP LOCKED)))`;
  return { ctes, expression: sql`NULL`, read: () => {} };
}
