// Encodes new jobs as JSON rows, and names their cells for use in SQL.

import { utf8Length } from "../../src/core/support/bytes.ts";
import type { NewJob } from "../../src/store/queue.ts";
import { hasExtras } from "../shared/key-holders.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { SqliteBatch } from "./batch.ts";
import type { JsonCell } from "./bulk.ts";
import { inline } from "./large-values.ts";
import { tagsCell } from "./tags.ts";

// The order of the cells in a new job's row of `item`.

const FIELDS = [
  "id",
  "name",
  "priority",
  "runAt",
  "idempotencyKey",
  "keepFor",
  "meta",
  "input",
  "delay",
  "weight",
  "key",
  "uniqueKey",
  "expiresAt",
  "expiresIn",
  "maxWait",
  "parent",
  "tags",
] as const;

export const NEW = Object.fromEntries(
  FIELDS.map((field, index) => [field, sql.raw(`(item.value->>${index})`)]),
) as Record<(typeof FIELDS)[number], SQL>;

export function rowOf(job: NewJob): JsonCell[] {
  const { id, name, priority, runAt, delay, idempotencyKey, keepFor, meta, input } = job;
  const weight = utf8Length(name) + utf8Length(meta ?? "") + utf8Length(input ?? "");
  const row = [id, name, priority, runAt, idempotencyKey, keepFor, meta, inline(input), delay];
  if (!hasExtras(job) && !job.tags) {
    row.push(weight);
    return row;
  }
  const { key = "", unique, expiresAt, expiresIn, parent } = job;
  const extras = [unique?.key, expiresAt, expiresIn, unique?.maxWait, parent].map(
    (cell) => cell ?? null,
  );
  if (job.tags) extras.push(tagsCell(job));
  return [...row, weight + utf8Length(key + (parent ?? "")), key, ...extras];
}

export function newRunAt(batch: SqliteBatch): SQL {
  return sql`coalesce(${NEW.runAt}, ${batch.now} + ${NEW.delay})`;
}

export function newExpiry(runAt: SQL): SQL {
  return sql`coalesce(${NEW.expiresAt}, ${runAt} + ${NEW.expiresIn})`;
}

/** The live job that holds the item's unique key, unless the item's own job has been stored. */
export function uniqueHolder(queue: string): SQL {
  return sql`(
    SELECT holder.id FROM millrace_jobs AS holder INDEXED BY millrace_jobs_unique
    WHERE holder.queue = ${queue} AND holder.name = ${NEW.name} AND holder.unique_key = ${NEW.uniqueKey}
      AND holder.finished_at IS NULL
      AND NOT EXISTS (SELECT 1 FROM millrace_jobs AS own WHERE own.id = ${NEW.id}))`;
}
