// Chooses and leases a claim's jobs. Each strategy takes nothing if the claim already holds a job,
// or has left due jobs unreadied.

import type { ClaimRequest } from "../../src/store/queue.ts";
import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { SqliteBatch } from "./batch.ts";
import { isBehind, jobsInState, keylessJobs } from "./due.ts";
import { endTurns } from "./keys.ts";
import { sizeOfValue } from "./large-values.ts";
import { LimitRules } from "./limit-rules.ts";
import { recordStarts } from "./starts.ts";
import { claimAssignments } from "./tallies.ts";
import { move } from "./transition.ts";

// Jobs come back as one JSON value, which drivers read far faster than rows. It must stay under
// Cloudflare's 2 MB, and escaping can double its text.
const MAX_INLINE_BYTES = 900_000;
const JOB_OVERHEAD = 160;
const SIZES = sql`${sql.raw(
  `${JOB_OVERHEAD} + octet_length(name) + octet_length(limit_key) + coalesce(octet_length(input), 0) + coalesce(octet_length(meta), 0) + coalesce(octet_length(parent), 0)`,
)} AS inline_bytes, ${sizeOfValue("input")} AS bytes`;

export function heldBy({ queue, lease }: ClaimRequest): SQL {
  return sql`${jobsInState(queue, "running")} AND lease = ${lease}`;
}

function ifItMayTake(batch: SqliteBatch, request: ClaimRequest, limit: SQL): SQL {
  return sql`iif(EXISTS (SELECT 1 FROM ${heldBy(request)}) OR ${isBehind(batch, request.queue)}, 0, ${limit})`;
}

function take(batch: SqliteBatch, request: ClaimRequest, ids: SQL): void {
  const { queue, lease, leaseFor } = request;
  const set = sql`lease = ${lease}, due_at = ${batch.now} + ${leaseFor}, started_at = ${batch.now}`;
  const where = sql`id IN (${ids})`;
  move(batch, { queue, from: "ready", to: "running", set, where, also: claimAssignments(request) });
}

/**
 * The ids of as many of `jobs` as fit in a reply. `jobs` must select `SIZES` and the `order`
 * columns.
 */
function idsThatFit({ maxBytes }: ClaimRequest, jobs: SQL, order: string): SQL {
  return sql`
    SELECT id FROM (
      SELECT id, row_number() OVER line AS place,
        sum(inline_bytes) OVER line AS inline_bytes, sum(bytes) OVER line AS bytes
      FROM (${jobs}) WINDOW line AS (ORDER BY ${sql.raw(order)} ROWS UNBOUNDED PRECEDING))
    WHERE place = 1 OR (inline_bytes <= ${MAX_INLINE_BYTES} AND bytes <= ${maxBytes})`;
}

export function takeKeyless(batch: SqliteBatch, request: ClaimRequest, most: SQL): void {
  const { queue, maxBytes } = request;
  const first = sql`${keylessJobs(queue)} LIMIT ${ifItMayTake(batch, request, most)}`;
  const measured = sql`SELECT id, priority, run_at, ${SIZES} FROM ${first}`;
  const howManyFit = sql`SELECT count(*) FROM (${idsThatFit(request, measured, "priority, run_at, id")})`;
  // The index alone can usually show that all of them fit, at a fraction of the cost.
  const allFit = sql`total(weight) <= min(${maxBytes}, ${MAX_INLINE_BYTES} - ${JOB_OVERHEAD} * count(*))`;
  take(
    batch,
    request,
    sql`SELECT id FROM ${keylessJobs(queue)} LIMIT (
      SELECT iif(${allFit}, count(*), (${howManyFit})) FROM (SELECT weight FROM ${first}))`,
  );
}

/** Takes expired jobs if there are any, and otherwise what the limits allow. */
export function takeWithinLimits(batch: SqliteBatch, request: ClaimRequest): void {
  const { queue, limit } = request;
  const rules = new LimitRules(batch);
  const wanted = ifItMayTake(
    batch,
    request,
    sql`iif(${sql.raw(rules.gate("is_paused"))}, 0, ${limit})`,
  );
  if (batch.uses("expiry")) {
    const expired = sql`SELECT id, due_at, ${SIZES} FROM ${jobsInState(queue, "ready")}
      AND due_at <= :now ORDER BY due_at LIMIT ${wanted}`;
    take(batch, request, idsThatFit(request, expired, "due_at, id"));
  }
  if (request.takesOnlyExpired) return;

  batch.add(sql`
    UPDATE millrace_gates SET allowance = next.jobs
    FROM (SELECT min(${wanted}, ${sql.raw(rules.room)}) AS jobs) AS next
    WHERE queue = :queue AND allowance <> next.jobs`);
  // A queue with no flow control has no row in millrace_gates, so fall back to the claim's limit.
  const allowance = sql`coalesce(${sql.raw(rules.gate("allowance"))}, ${limit})`;
  const taken = sql`SELECT limit_key FROM ${heldBy(request)}`;

  if (batch.uses("keys")) {
    const order = "place_priority, round, turn, lane_key";
    take(batch, request, idsThatFit(request, roundRobin(rules, allowance), order));
    endTurns(batch, taken);
  }
  takeKeyless(batch, request, allowance);
  // With an allowance of 0, any held jobs are expired or were counted by an earlier try, so count none.
  recordStarts(batch, "rate", sql`${taken} LIMIT ${allowance}`);
  if (request.fillsWithSameKeys && batch.uses("keys")) fillWithSameKeys(batch, request, rules);
}

/**
 * Jobs that have started go by id, and others by due time. So a key gives more only while the two orders
 * agree, and none of its started jobs is waiting.
 */
function fillWithSameKeys(batch: SqliteBatch, request: ClaimRequest, rules: LimitRules): void {
  const { limit } = request;
  const mayFill = sql.raw(
    rules.gate(
      "has_served AND per_key = 1 AND coalesce(job_limit, rate_limit, key_rate_limit) IS NULL",
    ),
  );
  const candidates = sql`
    SELECT id, limit_key, priority, run_at, state, ${SIZES} FROM (
      SELECT id AS head, limit_key AS head_key FROM ${heldBy(request)} LIMIT iif(${mayFill}, -1, 0))
    CROSS JOIN millrace_jobs ON id IN (
      SELECT head UNION ALL SELECT * FROM (
        SELECT id FROM millrace_jobs INDEXED BY millrace_jobs_ready
        WHERE queue = :queue AND state = 'ready' AND limit_key = head_key AND head_key <> ''
          AND NOT ${sql.raw(rules.hasStartedJobWaiting("head_key"))}
        ORDER BY priority, run_at, id LIMIT ${limit}))`;
  const linedUp = sql`
    SELECT *, row_number() OVER line AS round, coalesce(lag(id) OVER line < id, state = 'running') AS is_in_order
    FROM (${candidates}) WINDOW line AS (PARTITION BY limit_key ORDER BY priority, run_at, id)`;
  const chosen = sql`
    SELECT * FROM (SELECT *, min(is_in_order) OVER (PARTITION BY limit_key) AS are_in_order FROM (${linedUp}))
    WHERE are_in_order OR state = 'running' ORDER BY state DESC, round, id LIMIT ${limit}`;
  take(batch, request, idsThatFit(request, chosen, "state DESC, round, id"));
}

/**
 * Selects each open key's first job, then each one's second, and so on, or nothing if every key is
 * full. A recursive query with ORDER BY keeps a heap, so it reads only the jobs that it returns. A
 * job that blocks a higher-priority job of its key inherits that priority.
 */
function roundRobin(rules: LimitRules, limit: SQL): SQL {
  const open = sql.raw(`
    SELECT limit_key, turn, ${rules.keyRoom("lane.limit_key")}, ${rules.nextOf("lane.limit_key")},
      ${rules.firstReady("priority", "lane.limit_key")}
    FROM ${rules.openKeys()}`);
  const keyless = sql.raw(
    `SELECT '', ${rules.gate("keyless_turn")}, ${NEVER}, ${rules.firstReady("id", "''")}, NULL
      WHERE EXISTS (SELECT 1 FROM ${rules.keysWithSlots})`,
  );
  const afterLast = "AND (priority, run_at, id) > (place_priority, place_run_at, job_id)";
  return sql`
    WITH RECURSIVE lanes (lane_key, turn, room, first, urgency) AS (
      SELECT * FROM (${open} LIMIT ${limit}) UNION ALL ${keyless}),
    rounds (place_priority, round, turn, lane_key, room, place_run_at, job_id) AS (
      SELECT coalesce(urgency, priority), 1, turn, lane_key, room, run_at, id
      FROM lanes CROSS JOIN millrace_jobs ON id = first
      UNION ALL
      SELECT next.priority, round + 1, turn, lane_key, room, next.run_at, next.id
      FROM rounds CROSS JOIN millrace_jobs AS next
        ON next.id = ${sql.raw(rules.firstReady("id", "lane_key", afterLast))}
      WHERE round < room
      ORDER BY 1, 2, 3, 4 LIMIT ${limit})
    SELECT id, place_priority, round, turn, lane_key, ${SIZES}
    FROM rounds CROSS JOIN millrace_jobs ON id = job_id`;
}
