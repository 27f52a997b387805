// Reads and writes `millrace_queue_values`.

import type { QueueValue, QueueValuesRequest } from "../../src/store/queue-values.ts";
import { VALUES_DELETED_PER_WRITE } from "../shared/queue-values.ts";
import { sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";

export function queueValues(batch: SqliteBatch, request: QueueValuesRequest): Later<QueueValue[]> {
  const { queue, names, writes = [] } = request;
  const isLive = sql`coalesce(kept.expires_at > ${batch.now}, true)`;
  if (writes.length > 0) {
    const items = writes.map(({ name, from, to, keepFor }) => [name, from, to, keepFor]);
    batch.add(sql`
      INSERT OR REPLACE INTO millrace_queue_values (name, queue, value, expires_at)
      SELECT item.value->>0, ${queue}, item.value->>2, ${batch.now} + (item.value->>3)
      FROM json_each(${JSON.stringify(items)}) AS item
      WHERE item.value->>1 IS (SELECT kept.value FROM millrace_queue_values AS kept
        WHERE kept.name = item.value->>0 AND kept.queue = ${queue} AND ${isLive})`);
  }
  const rows = batch.add(sql`
    SELECT queue, name, value FROM millrace_queue_values AS kept
    WHERE name IN (SELECT value FROM json_each(${JSON.stringify(names)}))
      ${queue === undefined ? undefined : sql`AND queue = ${queue}`} AND ${isLive}`);
  if (writes.length > 0) deleteExpiredValues(batch, writes.length * VALUES_DELETED_PER_WRITE);
  return () =>
    rows().map((row) => ({ queue: String(row[0]), name: String(row[1]), value: String(row[2]) }));
}

export function deleteExpiredValues(batch: SqliteBatch, limit: number): void {
  batch.add(sql`
    DELETE FROM millrace_queue_values WHERE (name, queue) IN (
      SELECT name, queue FROM millrace_queue_values INDEXED BY millrace_queue_values_age
      WHERE expires_at <= ${batch.now} LIMIT ${limit})`);
}
