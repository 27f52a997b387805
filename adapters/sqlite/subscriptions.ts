import type {
  ChangeSubscriptionsRequest,
  SubscriptionRecord,
  SubscriptionsReply,
  SubscriptionsRequest,
} from "../../src/store/subscriptions.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { itemTables } from "./bulk.ts";

export function subscriptions(
  batch: SqliteBatch,
  { queue, topic }: SubscriptionsRequest,
): Later<SubscriptionsReply> {
  const rows = batch.add(sql`
    SELECT topic, job_queue, job_name, status, created_at, changed_at FROM millrace_subscriptions
    WHERE queue = ${queue} ${topic === undefined ? undefined : sql`AND topic = ${topic}`}
    ORDER BY topic, job_queue, job_name`);
  const now = batch.add(sql`SELECT ${batch.now} AS now`);
  return () => ({
    now: Number(now()[0]?.[0]),
    subscriptions: rows().map((row) => ({
      topic: String(row[0]),
      jobQueue: String(row[1]),
      jobName: String(row[2]),
      status: row[3] as SubscriptionRecord["status"],
      createdAt: Number(row[4]),
      changedAt: Number(row[5]),
    })),
  });
}

export function changeSubscriptions(
  batch: SqliteBatch,
  { queue, put, remove }: ChangeSubscriptionsRequest,
): Later<void> {
  const tablesOf = (all: readonly SubscriptionRecord[]): SQL[] =>
    itemTables(
      all.map((each) => [
        each.topic,
        each.jobQueue,
        each.jobName,
        each.changedAt,
        each.createdAt,
        each.status,
      ]),
    );
  for (const items of tablesOf(put)) {
    batch.add(sql`
      INSERT INTO millrace_subscriptions (queue, topic, job_queue, job_name, changed_at, created_at, status)
      SELECT ${queue}, value->>0, value->>1, value->>2, value->>3, value->>4, value->>5 FROM ${items} WHERE true
      ON CONFLICT DO UPDATE
        SET changed_at = excluded.changed_at, created_at = excluded.created_at, status = excluded.status
        WHERE changed_at <= excluded.changed_at`);
  }
  for (const items of tablesOf(remove)) {
    batch.add(sql`
      DELETE FROM millrace_subscriptions WHERE queue = ${queue} AND (topic, job_queue, job_name, changed_at)
        IN (SELECT value->>0, value->>1, value->>2, value->>3 FROM ${items})`);
  }
  return () => {};
}
