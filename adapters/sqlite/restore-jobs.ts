// Inserts exported jobs and their journals, for import.

import { utf8Length } from "../../src/core/support/bytes.ts";
import { groupBy } from "../../src/core/support/slices.ts";
import type { RestoredJob, RestoreReply, RestoreRequest } from "../../src/store/transfer.ts";
import { dueColumn } from "../shared/restoring.ts";
import { sql } from "../shared/sql.ts";
import { concatResults, type Later, type SqliteBatch } from "./batch.ts";
import { bodyTables, isAmong, itemTables, type JsonCell } from "./bulk.ts";
import { FEATURE } from "./features.ts";
import { noteFeatures } from "./gate.ts";
import { lineUpKeys } from "./keys.ts";
import { inline, STORED_SEPARATELY, storeLarge } from "./large-values.ts";
import { markJobsWithStreams } from "./streams.ts";
import { indexTags, tagsCell } from "./tags.ts";
import { recount, stateLiteral } from "./transition.ts";

const COLUMNS: Record<string, (job: RestoredJob) => JsonCell> = {
  priority: (job) => job.priority,
  run_at: (job) => job.runAt,
  due_at: dueColumn,
  change_token: (job) => job.changeToken,
  attempts: (job) => job.attempts,
  lost_leases: (job) => job.lostLeases,
  weight: ({ name, meta, input, key, parent }) =>
    [name, meta, input, key, parent].reduce((sum, text) => sum + utf8Length(text ?? ""), 0),
  keep_for: (job) => job.keepFor,
  enqueued_at: (job) => job.enqueuedAt,
  started_at: (job) => job.startedAt,
  finished_at: (job) => job.finishedAt,
  expires_at: (job) => job.expiresAt,
  name: (job) => job.name,
  limit_key: (job) => job.key ?? "",
  unique_key: (job) => job.uniqueKey,
  idempotency_key: (job) => job.idempotencyKey,
  meta: (job) => job.meta,
  input: (job) => inline(job.input),
  result: (job) => inline(job.result),
  progress: (job) => job.progress,
  errors: (job) => job.errors,
  parent: (job) => job.parent,
  revivals: (job) => job.revivals,
  mail: (job) => job.mail,
  awaits: (job) => job.awaits,
  tags: tagsCell,
};
const NAMES = sql.raw(Object.keys(COLUMNS).join(", "));
const CELLS = sql.raw(
  Object.keys(COLUMNS)
    .map((_, index) => `item.value->>${index + 2}`)
    .join(", "),
);

// Cell 0 of every row here is a job id. In a job's row, cell 1 is its number of journal entries.
const IS_ABSENT = sql.raw("NOT EXISTS (SELECT 1 FROM millrace_jobs WHERE id = item.value->>0)");
const HAS_JOURNAL = sql.raw(`(item.value->>1 = 0
  OR item.value->>1 <= (SELECT count(*) FROM millrace_entries WHERE job_id = item.value->>0))`);

export function restoreJobs(
  batch: SqliteBatch,
  { queue, entries, jobs }: RestoreRequest,
): Later<Pick<RestoreReply, "ids" | "rejected">> {
  for (const items of bodyTables(entries.map(({ job, name, at, body }) => [job, name, at, body]))) {
    batch.add(sql`
      INSERT INTO millrace_entries (job_id, name, at, body)
      SELECT item.value->>0, item.value->>1, item.value->>2, item.body FROM ${items} WHERE ${IS_ABSENT}
      ON CONFLICT DO NOTHING`);
  }
  const features = jobs.reduce((used, job) => used | featuresOf(job), 0);
  if (features !== 0) noteFeatures(batch, queue, features);
  const stored = [...groupBy(jobs, (job) => job.state)].flatMap(([state, alike]) =>
    itemTables(alike.map(rowOf)).map((items) => {
      const ids = batch.add(sql`
        INSERT INTO millrace_jobs (queue, state, id, ${NAMES})
        SELECT ${queue}, ${stateLiteral(state)}, item.value->>0, ${CELLS} FROM ${items} WHERE ${HAS_JOURNAL}
        ON CONFLICT DO NOTHING RETURNING id`);
      recount(batch, queue, { to: state });
      return ids;
    }),
  );
  indexTags(batch, jobs);
  markJobsWithStreams(
    batch,
    jobs.map(({ id }) => id),
  );
  for (const { id, ...job } of jobs) {
    for (const role of ["input", "result"] as const) {
      if (inline(job[role]) !== STORED_SEPARATELY) continue;
      storeLarge(batch, { id, role, value: job[role] }, sql.raw(`${role} = ''`));
    }
  }
  const keyed = jobs.flatMap(({ id, key, state }) => (key !== null && state === "ready" ? id : []));
  if (keyed.length > 0) lineUpKeys(batch, queue, sql`${isAmong(keyed)} AND +state = 'ready'`);
  const rejected = findRejected(batch, queue, jobs);
  return () => ({
    ids: concatResults(stored)().map((row) => String(row[0])),
    rejected: rejected(),
  });
}

function rowOf(job: RestoredJob): JsonCell[] {
  return [job.id, job.entries, ...Object.values(COLUMNS).map((cellOf) => cellOf(job))];
}

// A finished job counts too, since it may be revived.
function featuresOf({ key, expiresAt, parent, revivals, state }: RestoredJob): number {
  const isInWorkflow = parent !== null || revivals !== null || state === "waiting";
  return (
    (key === null ? 0 : FEATURE.keys) |
    (expiresAt === null ? 0 : FEATURE.expiry) |
    (isInWorkflow ? FEATURE.workflows : 0)
  );
}

function findRejected(
  batch: SqliteBatch,
  queue: string,
  jobs: readonly RestoredJob[],
): Later<RestoreReply["rejected"]> {
  const rows = jobs
    .filter((job) => job.entries > 0 || (job.idempotencyKey ?? job.uniqueKey) !== null)
    .map(({ id, entries, name, idempotencyKey, uniqueKey, finishedAt }) => [
      id,
      entries,
      name,
      idempotencyKey,
      finishedAt === null ? uniqueKey : null,
    ]);
  const holder = sql`coalesce(
    (SELECT id FROM millrace_jobs INDEXED BY millrace_jobs_idempotency
      WHERE queue = ${queue} AND name = item.value->>2 AND idempotency_key = item.value->>3),
    (SELECT id FROM millrace_jobs INDEXED BY millrace_jobs_unique
      WHERE queue = ${queue} AND name = item.value->>2 AND unique_key = item.value->>4 AND finished_at IS NULL))`;
  const found = itemTables(rows).map((items) => {
    batch.add(sql`
      DELETE FROM millrace_entries WHERE job_id IN (
        SELECT item.value->>0 FROM ${items} WHERE ${IS_ABSENT} AND ${holder} IS NOT NULL)`);
    return batch.add(
      sql`SELECT item.value->>0 AS given, ${holder} AS holder FROM ${items} WHERE ${IS_ABSENT}`,
    );
  });
  return () =>
    concatResults(found)().map((row) => ({ id: String(row[0]), holder: row[1] as string | null }));
}
