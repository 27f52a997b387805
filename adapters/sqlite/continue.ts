// Gives a running job a new input and a new journal, and returns it to its queue.

import { utf8Length } from "../../src/core/support/bytes.ts";
import { type ContinueRequest, LETTERS } from "../../src/store/journal.ts";
import { sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { bodyTables, itemTables } from "./bulk.ts";
import { FEATURE } from "./features.ts";
import { noteFeatures } from "./gate.ts";
import { inline, STORED_SEPARATELY, storeLarge } from "./large-values.ts";
import { isWritable } from "./outbox.ts";
import { retry } from "./settle.ts";

export function continueAs(batch: SqliteBatch, request: ContinueRequest): Later<void> {
  const { queue, input, letters, weight, entries } = request;
  const { id, lease } = request.retry;
  const held = sql`(
    SELECT job.id FROM ${itemTables([[id, lease]])[0]} CROSS JOIN millrace_jobs AS job WHERE ${isWritable(queue)})`;
  noteFeatures(batch, queue, FEATURE.workflows);
  batch.add(sql`DELETE FROM millrace_entries WHERE job_id = ${held} AND name < ${LETTERS}`);
  for (const names of itemTables(
    letters.map((name) => [name]),
    "letter",
  )) {
    batch.add(sql`
      DELETE FROM millrace_entries WHERE job_id = ${held} AND name IN (SELECT value->>0 FROM ${names})`);
  }
  for (const items of bodyTables(entries.map(({ name, body }) => [name, body]))) {
    batch.add(sql`
      INSERT INTO millrace_entries (job_id, name, at, body)
      SELECT ${id}, item.value->>0, ${batch.now}, item.body FROM ${items} WHERE ${held} IS NOT NULL
      ON CONFLICT DO NOTHING`);
  }
  batch.add(sql`DELETE FROM millrace_large_values WHERE job_id = ${held} AND role = 'input'`);
  if (inline(input) === STORED_SEPARATELY)
    storeLarge(batch, { id, role: "input", value: input }, sql`id = ${held}`);
  batch.add(sql`
    UPDATE millrace_jobs SET input = ${inline(input)}, mail = mail - ${weight},
      revivals = coalesce(revivals, 0), expires_at = NULL,
      weight = octet_length(name) + octet_length(limit_key) + coalesce(octet_length(meta), 0) + ${utf8Length(input ?? "")}
    WHERE id = ${held}`);
  retry(batch, { queue, retries: [request.retry] });
  return () => {};
}
