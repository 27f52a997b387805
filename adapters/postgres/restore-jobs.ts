// Inserts exported jobs and their journals, for import.

import type { RestoredJob, RestoreRequest } from "../../src/store/transfer.ts";
import { dueColumn } from "../shared/restoring.ts";
import { type SQL, sql } from "../shared/sql.ts";

// Each "OFFSET 0" forces an index lookup, where stale statistics could lead to a full-table join.

/**
 * CTEs for a WITH clause. `stored` lists the inserted jobs. `unstored` lists the new jobs that were
 * rejected, each with the `holder` of its key and whether its journal is complete (`has_journal`).
 */
export function restoreJobs({ queue, entries, jobs }: RestoreRequest): SQL {
  const holderIn = (table: string): SQL =>
    sql.raw(`
      (SELECT id FROM ${table} AS other WHERE other.queue = absent.queue AND other.name = absent.name
        AND other.idempotency_key = absent."idempotencyKey"),
      (SELECT id FROM ${table} AS other WHERE other.queue = absent.queue AND other.name = absent.name
        AND other.live_unique_key = absent."uniqueKey" AND absent."finishedAt" IS NULL)`);
  return sql`
    new_entries AS MATERIALIZED (
      SELECT * FROM json_to_recordset(${JSON.stringify(entries)}::json) AS given (job text, name text, at bigint, body text)
      WHERE NOT EXISTS (SELECT FROM "millrace".jobs WHERE id = given.job OFFSET 0)
        AND NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = given.job AND name = given.name OFFSET 0)),
    absent AS MATERIALIZED (
      SELECT given.*, ${queue}::text AS queue, entries = 0 OR entries <= coalesce(arriving, 0)
        + (SELECT count(*) FROM "millrace".entries WHERE job_id = given.id) AS has_journal
      FROM json_to_recordset(${JSON.stringify(jobs.map(toRow))}::json) AS given (
        id text, entries int, state text, name text, priority int, attempts int, "lostLeases" int,
        input text, result text, progress text, meta text, errors text[], key text, "idempotencyKey" text,
        "uniqueKey" text, parent text, "keepFor" bigint, "expiresAt" bigint, "enqueuedAt" bigint,
        "runAt" bigint, "startedAt" bigint, "finishedAt" bigint, "dueAt" bigint, "changeToken" text,
        revivals int, mail bigint, awaits bigint, tags text[])
      LEFT JOIN (SELECT job AS id, count(DISTINCT name) AS arriving FROM new_entries GROUP BY job) AS counted USING (id)
      WHERE NOT EXISTS (SELECT FROM "millrace".jobs WHERE id = given.id OFFSET 0)),
    stored AS (
      INSERT INTO "millrace".jobs (id, queue, state, name, priority, attempts, lost_leases, input, result,
        progress, meta, errors, limit_key, idempotency_key, unique_key, parent, keep_for, expires_at,
        enqueued_at, run_at, started_at, finished_at, due_at, change_token, revivals, mail, awaits, woken_at)
      SELECT id, queue, state, name, priority, attempts, "lostLeases", input, result,
        progress, meta, errors, coalesce(key, ''), "idempotencyKey", "uniqueKey", parent, "keepFor", "expiresAt",
        "enqueuedAt", "runAt", "startedAt", "finishedAt", "dueAt", "changeToken", revivals, mail, awaits,
        CASE WHEN tags IS NOT NULL THEN -1 END
      FROM absent WHERE has_journal
      -- As an enqueue takes keys, so that the two cannot deadlock.
      ORDER BY "idempotencyKey" COLLATE "C", "uniqueKey" COLLATE "C", name COLLATE "C", id COLLATE "C"
      ON CONFLICT DO NOTHING
      RETURNING id, queue, state, name, priority, due_at, limit_key, idempotency_key, live_unique_key),
    unstored AS MATERIALIZED (
      SELECT id, has_journal, coalesce(${holderIn('"millrace".jobs')}, ${holderIn("stored")}) AS holder
      FROM absent WHERE id NOT IN (SELECT id FROM stored)),
    journalled AS (
      INSERT INTO "millrace".entries (job_id, name, at, body)
      SELECT job, name, at, body FROM new_entries WHERE job NOT IN (SELECT id FROM unstored WHERE holder IS NOT NULL)
      ON CONFLICT DO NOTHING),
    orphans AS (
      DELETE FROM "millrace".entries WHERE job_id = ANY (ARRAY(SELECT id FROM unstored WHERE holder IS NOT NULL))),
    tagged AS (
      INSERT INTO "millrace".tags (job_id, tag, place)
      SELECT id, tag, place FROM absent, unnest(tags) WITH ORDINALITY AS each (tag, place)
      WHERE (id IN (SELECT id FROM stored)) IS TRUE
      ON CONFLICT DO NOTHING),
    kept AS (
      INSERT INTO "millrace".successes (queue, due_at, ids)
      SELECT queue, due_at, array_agg(id) FROM stored WHERE state = 'succeeded' GROUP BY queue, due_at),
    news AS (
      INSERT INTO "millrace".key_news (queue, limit_key, priority)
      SELECT queue, limit_key, min(priority) FROM stored WHERE state = 'ready' AND limit_key <> ''
      GROUP BY queue, limit_key ORDER BY min(id))`;
}

function toRow(job: RestoredJob): object {
  const errors: unknown[] | null = JSON.parse(job.errors ?? "null");
  return { ...job, dueAt: dueColumn(job), errors: errors?.map((error) => JSON.stringify(error)) };
}
