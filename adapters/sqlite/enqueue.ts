import { type SQL, sql } from "drizzle-orm";
import type { EnqueueRequest, NewJob } from "../../src/store/queue.ts";
import { utf8Length } from "../../src/support/bytes.ts";
import { idsOrHolders } from "../sql/key-holders.ts";
import { type Batch, joined, type Later } from "./batch.ts";
import { type Cell, itemTables } from "./bulk.ts";
import { ELSEWHERE, inline, storeLarge } from "./large-values.ts";
import { literal, move, recount } from "./transition.ts";

export function enqueue(batch: Batch, { queue, jobs }: EnqueueRequest): Later<string[]> {
  if (jobs.length === 0) return () => [];
  batch.add(sql`INSERT INTO millrace_queues (name) VALUES (${queue}) ON CONFLICT DO NOTHING`);
  const rows: Record<"ready" | "scheduled", Cell[][]> = { ready: [], scheduled: [] };
  for (const job of firstOfEachKey(jobs)) {
    const { id, name, priority, runAt, delay, idempotencyKey, keepFor, meta, input } = job;
    const row = [id, name, priority, runAt, idempotencyKey, keepFor, meta, inline(input), delay];
    row.push(utf8Length(name) + utf8Length(meta ?? "") + utf8Length(input ?? ""));
    rows[runAt === null && delay === 0 ? "ready" : "scheduled"].push(row);
  }
  for (const state of ["ready", "scheduled"] as const) {
    for (const items of itemTables(rows[state])) insert(batch, queue, state, items);
  }
  readyIfOverdue(batch, queue, jobs);
  for (const { id, input } of jobs) {
    if (inline(input) !== ELSEWHERE) continue;
    storeLarge(batch, { id, role: "input", value: input }, sql`input = ''`);
  }
  const holders = findKeyHolders(batch, queue, jobs);
  return () => idsOrHolders(jobs, holders());
}

// Ready and scheduled jobs go in separate statements, which would otherwise pick the winner.
function firstOfEachKey(jobs: readonly NewJob[]): NewJob[] {
  const seen = new Set<string>();
  return jobs.filter(({ name, idempotencyKey }) => {
    if (idempotencyKey === null) return true;
    const key = JSON.stringify([name, idempotencyKey]);
    return !seen.has(key) && seen.add(key);
  });
}

function insert(batch: Batch, queue: string, state: "ready" | "scheduled", items: SQL): void {
  const runAt = sql`coalesce(value->>3, ${batch.now} + (value->>8))`;
  // Without a WHERE, SQLite would read ON CONFLICT as the start of a join.
  batch.add(sql`
    INSERT INTO millrace_jobs (queue, state, enqueued_at, due_at,
      id, name, priority, run_at, idempotency_key, keep_for, meta, input, weight)
    SELECT ${queue}, ${literal(state)}, ${batch.now}, ${state === "ready" ? sql`NULL` : runAt},
      value->>0, value->>1, value->>2, ${runAt}, value->>4, value->>5, value->>6, value->>7, value->>9
    FROM ${items} WHERE true
    ON CONFLICT DO NOTHING`);
  recount(batch, queue, { to: state });
}

// Only the database's clock can say whether a job's runAt has passed.
function readyIfOverdue(batch: Batch, queue: string, jobs: readonly NewJob[]): void {
  const timed = jobs.filter((job) => job.runAt !== null).map((job) => [job.id]);
  for (const items of itemTables(timed)) {
    const where = sql`id IN (SELECT value->>0 FROM ${items}) AND +due_at <= ${batch.now}`;
    move(batch, { queue, from: "scheduled", to: "ready", set: sql`due_at = NULL`, where });
  }
}

/** Maps the id of each job that was not stored to the id of the job that holds its key. */
function findKeyHolders(
  batch: Batch,
  queue: string,
  jobs: readonly NewJob[],
): Later<Map<string, string>> {
  const keyed = jobs.filter((job) => job.idempotencyKey !== null);
  const found = itemTables(keyed.map((job) => [job.id, job.name, job.idempotencyKey])).map(
    (items) =>
      batch.add(sql`
      SELECT item.value->>0, holder.id
      FROM ${items} CROSS JOIN millrace_jobs AS holder INDEXED BY millrace_jobs_idempotency
      WHERE holder.queue = ${queue} AND holder.name = item.value->>1
        AND holder.idempotency_key = item.value->>2 AND holder.id <> item.value->>0`),
  );
  const rows = joined(found);
  return () => new Map(rows().map((row) => [String(row[0]), String(row[1])]));
}
