// Stores the messages that acks and saves send, and reads them back for delivery.

import type { Message, OutboxRequest } from "../../src/store/queue.ts";
import { type MessageSender, sendsOf } from "../shared/sends.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { bodyTables, isAmong } from "./bulk.ts";

/**
 * Condition on `job`: its id is the item's cell 0, and it is running, unreplaced, under the lease
 * in cell 1.
 */
export function isWritable(queue: string): SQL {
  return sql`job.id = item.value->>0 AND +job.lease = item.value->>1 AND +job.state = 'running'
    AND job.started_at IS NOT NULL AND +job.queue = ${queue}`;
}

/** For acks, call this just before applying them, while their jobs are still running. */
export function addToOutbox(
  batch: SqliteBatch,
  queue: string,
  senders: readonly MessageSender[],
): void {
  const sends = sendsOf(senders);
  for (const items of bodyTables(sends.map(({ job, lease, id, body }) => [job, lease, id, body]))) {
    batch.add(sql`
      INSERT INTO millrace_outbox (queue, id, body)
      SELECT queue, item.value->>2, item.body FROM ${items} CROSS JOIN millrace_jobs AS job
      WHERE ${isWritable(queue)} ON CONFLICT DO NOTHING`);
  }
}

export function outbox(batch: SqliteBatch, request: OutboxRequest): Later<Message[]> {
  const { queue, delivered, limit, maxBytes } = request;
  batch.add(sql`DELETE FROM millrace_outbox WHERE queue = ${queue} AND ${isAmong(delivered)}`);
  const first = sql`millrace_outbox WHERE queue = ${queue} ORDER BY id`;
  const rows = batch.add(sql`
    SELECT id, body FROM ${first} LIMIT (
      SELECT count(*) FROM (
        SELECT row_number() OVER line AS place, sum(bytes) OVER line AS bytes
        FROM (SELECT id, octet_length(body) AS bytes FROM ${first} LIMIT ${limit})
        WINDOW line AS (ORDER BY id ROWS UNBOUNDED PRECEDING))
      WHERE place = 1 OR bytes <= ${maxBytes})`);
  return () => rows().map((row) => ({ id: String(row[0]), body: String(row[1]) }));
}
