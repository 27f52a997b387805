import { sql } from "drizzle-orm";
import type { AckRequest, Message, OutboxRequest } from "../../src/store/queue.ts";
import { sendsOf } from "../sql/sends.ts";
import type { Batch, Later } from "./batch.ts";
import { isAmong, itemTables } from "./bulk.ts";

/** Must come just before the acks themselves, while the jobs that they will finish are running. */
export function post(batch: Batch, { queue, acks }: AckRequest): void {
  const rows = sendsOf(acks).map(({ job, lease, id, body }) => [job, lease, id, body]);
  for (const items of itemTables(rows)) {
    batch.add(sql`
      INSERT INTO millrace_outbox (queue, id, body)
      SELECT queue, item.value->>2, item.value->>3 FROM ${items} CROSS JOIN millrace_jobs AS job
      WHERE job.id = item.value->>0 AND +lease = item.value->>1 AND +state = 'running' AND +queue = ${queue}
      ON CONFLICT DO NOTHING`);
  }
}

export function outbox(batch: Batch, { queue, delivered, limit }: OutboxRequest): Later<Message[]> {
  batch.add(sql`DELETE FROM millrace_outbox WHERE queue = ${queue} AND ${isAmong(delivered)}`);
  const rows = batch.add(
    sql`SELECT id, body FROM millrace_outbox WHERE queue = ${queue} ORDER BY id LIMIT ${limit}`,
  );
  return () => rows().map((row) => ({ id: String(row[0]), body: String(row[1]) }));
}
