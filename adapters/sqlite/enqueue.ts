import type { EnqueueRequest, NewJob } from "../../src/store/queue.ts";
import { dedupeJobs, hasExtras } from "../shared/key-holders.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { concatResults, type Later, type SqliteBatch } from "./batch.ts";
import { isAmong, itemTables, type JsonCell } from "./bulk.ts";
import { dueWhenScheduled, readyIfDue } from "./due.ts";
import { noteFeaturesOf } from "./gate.ts";
import { inline, STORED_SEPARATELY, storeLarge } from "./large-values.ts";
import { NEW, newExpiry, newRunAt, rowOf, uniqueHolder } from "./new-rows.ts";
import { type EarlierTry, earlierTry } from "./receipts.ts";
import { replaceHolders } from "./replace.ts";
import { indexTags } from "./tags.ts";
import { tallyAssignment } from "./tallies.ts";
import { registerQueue, stateLiteral, updateCounts } from "./transition.ts";

/** `admitted`, if given, selects the ids of the jobs that may be stored. */
export function enqueue(
  batch: SqliteBatch,
  request: EnqueueRequest,
  admitted?: SQL,
): Later<string[]> {
  const { queue } = request;
  const { jobs, replyIds } = dedupeJobs(request.jobs);
  if (jobs.length === 0) return () => [];
  if (!batch.countsLater) registerQueue(batch, queue);
  noteFeaturesOf(batch, queue, jobs);
  replaceHolders(
    batch,
    queue,
    jobs.filter(({ unique }) => unique?.replaces),
  );
  const rows: Record<"ready" | "scheduled", JsonCell[][]> = { ready: [], scheduled: [] };
  for (const job of jobs) {
    rows[job.runAt === null && job.delay === 0 ? "ready" : "scheduled"].push(rowOf(job));
  }
  const withExtras = jobs.some(hasExtras);
  const withTags = jobs.some(({ tags }) => tags);
  const earlier = earlierTry(batch, queue, jobs);
  const only = sql`${earlier.isAbsent} ${admitted && sql`AND ${NEW.id} IN (${admitted})`}`;
  for (const state of ["ready", "scheduled"] as const) {
    for (const items of itemTables(rows[state])) {
      insert(batch, { queue, state, items, withExtras, withTags, only });
    }
  }
  indexTags(batch, jobs);
  // Only the database's clock can say whether a job's runAt has passed.
  const maybeDue = jobs.filter(({ runAt, key }) => runAt !== null || key !== undefined);
  if (maybeDue.length > 0) {
    const haveKeys = maybeDue.some(({ key }) => key !== undefined);
    readyIfDue(batch, queue, isAmong(maybeDue.map(({ id }) => id)), haveKeys);
  }
  for (const { id, input } of jobs) {
    if (inline(input) !== STORED_SEPARATELY) continue;
    storeLarge(batch, { id, role: "input", value: input }, sql`input = ''`);
  }
  const holders = findKeyHolders(batch, queue, jobs, earlier);
  return () => replyIds(holders());
}

interface Insertion {
  queue: string;
  state: "ready" | "scheduled";
  items: SQL;
  withExtras: boolean;
  withTags: boolean;
  only: SQL;
}

function insert(batch: SqliteBatch, insertion: Insertion): void {
  const { queue, state, items, withExtras, withTags, only } = insertion;
  const runAt = newRunAt(batch);
  const expiry = withExtras ? newExpiry(runAt) : sql`NULL`;
  const dueAt = state === "ready" ? expiry : withExtras ? dueWhenScheduled(runAt, expiry) : runAt;
  const keys = withExtras
    ? sql`coalesce(${NEW.key}, ''), ${NEW.uniqueKey}, ${NEW.parent}`
    : sql`'', NULL, NULL`;
  batch.add(sql`
    INSERT INTO millrace_jobs (queue, state, enqueued_at, due_at, run_at, expires_at, limit_key, unique_key,
      parent, id, name, priority, idempotency_key, keep_for, meta, input, weight${withTags ? sql`, tags` : undefined})
    SELECT ${queue}, ${stateLiteral(state)}, ${batch.now}, ${dueAt}, ${runAt}, ${expiry}, ${keys},
      ${NEW.id}, ${NEW.name}, ${NEW.priority}, ${NEW.idempotencyKey}, ${NEW.keepFor}, ${NEW.meta},
      ${NEW.input}, ${NEW.weight}${withTags ? sql`, ${NEW.tags}` : undefined}
    FROM ${items} WHERE ${only}
    ON CONFLICT DO NOTHING`);
  updateCounts(batch, queue, { to: state, also: tallyAssignment(batch, "enqueued") });
}

/** Maps the id of each job that was not stored to the id of the job that holds its key. */
function findKeyHolders(
  batch: SqliteBatch,
  queue: string,
  jobs: readonly NewJob[],
  earlier: EarlierTry,
): Later<Map<string, string>> {
  const keyed = jobs
    .filter(({ idempotencyKey, unique }) => idempotencyKey !== null || unique)
    .map((job) => rowOf({ ...job, input: null, meta: null, tags: undefined }));
  const found = itemTables(keyed).map((items) =>
    batch.add(sql`
      SELECT * FROM (
        SELECT ${NEW.id} AS given, coalesce(${earlier.answer}, ${uniqueHolder(queue)}, (
          SELECT holder.id FROM millrace_jobs AS holder INDEXED BY millrace_jobs_idempotency
          WHERE holder.queue = ${queue} AND holder.name = ${NEW.name}
            AND holder.idempotency_key = ${NEW.idempotencyKey})) AS found
        FROM ${items} LIMIT -1)
      WHERE found <> given`),
  );
  const rows = concatResults(found);
  return () => new Map(rows().map((row) => [String(row[0]), String(row[1])]));
}
