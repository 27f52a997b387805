// Imports a queue's exported jobs, outbox messages, schedules and settings.

import type { RestoreReply, RestoreRequest } from "../../src/store/transfer.ts";
import { NEVER } from "../shared/claiming.ts";
import { RECEIPT, receiptJobId } from "../shared/restoring.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { concatResults, type Later, type SqliteBatch } from "./batch.ts";
import { bodyTables, itemTables } from "./bulk.ts";
import { wakeKeys } from "./keys.ts";
import { restoreJobs } from "./restore-jobs.ts";
import { registerQueue } from "./transition.ts";

export function restore(batch: SqliteBatch, request: RestoreRequest): Later<RestoreReply> {
  const { queue, settings, messages, schedules } = request;
  const holder = receiptJobId(queue);
  const isNew = (receipt: SQL | string): SQL =>
    sql`NOT EXISTS (SELECT 1 FROM millrace_entries WHERE job_id = ${holder} AND name = ${receipt})`;
  const isNewItem = isNew(sql`item.value->>0`);
  registerQueue(batch, queue);
  const hasSettings = settings && restoreSettings(batch, queue, settings, isNew(RECEIPT.settings));
  const jobs = restoreJobs(batch, request);
  const posted = bodyTables(
    messages.map((each) => [RECEIPT.message(each), each.id, each.body]),
  ).map((items) =>
    batch.add(sql`
        INSERT INTO millrace_outbox (queue, id, body)
        SELECT ${queue}, item.value->>1, item.body FROM ${items} WHERE ${isNewItem}
        ON CONFLICT DO NOTHING RETURNING id`),
  );
  const rows = schedules.map((each) => {
    const { name, revision, dueAt, isDeclared, state } = each;
    return [RECEIPT.schedule(each), name, revision, dueAt, Number(isDeclared), state];
  });
  const added = itemTables(rows).map((items) =>
    batch.add(sql`
      INSERT INTO millrace_schedules (queue, name, revision, due_at, is_declared, state)
      SELECT ${queue}, value->>1, value->>2, value->>3, value->>4, value->>5 FROM ${items} WHERE ${isNewItem}
      ON CONFLICT DO NOTHING RETURNING name`),
  );
  const receipts = [
    ...(settings ? [RECEIPT.settings] : []),
    ...messages.map(RECEIPT.message),
    ...schedules.map(RECEIPT.schedule),
  ];
  for (const items of itemTables(receipts.map((name) => [name]))) {
    batch.add(sql`
      INSERT INTO millrace_entries (job_id, name, at, body)
      SELECT ${holder}, item.value->>0, ${batch.now}, '' FROM ${items} WHERE true ON CONFLICT DO NOTHING`);
  }
  return () => ({
    ...jobs(),
    hasSettings: hasSettings?.() ?? false,
    messages: concatResults(posted)().length,
    schedules: concatResults(added)().length,
  });
}

function restoreSettings(
  batch: SqliteBatch,
  queue: string,
  { isPaused, overrides }: NonNullable<RestoreRequest["settings"]>,
  isNew: SQL,
): Later<boolean> {
  const pairs = Object.entries(overrides).map(
    ([name, value]) => sql`, ${`$.${name}`}, json(${JSON.stringify(value)})`,
  );
  batch.add(sql`INSERT INTO millrace_gates (queue) VALUES (${queue}) ON CONFLICT DO NOTHING`);
  // Wake every sleeping key, since the old limits set their wake times.
  wakeKeys(batch, NEVER, sql`iif(${isNew}, -1, 0)`);
  const changed = batch.add(sql`
    UPDATE millrace_gates SET is_paused = max(is_paused, ${Number(isPaused)}),
      overrides = json_insert(overrides ${sql.join(pairs)})
    WHERE queue = ${queue} AND ${isNew} RETURNING queue`);
  return () => changed().length > 0;
}
