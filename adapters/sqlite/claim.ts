// A claim: applies the outcomes it carries, readies due jobs, then leases and returns the next jobs.

import { hasLimits } from "../../src/store/limits.ts";
import type { ClaimedJob, ClaimReply, ClaimRequest } from "../../src/store/queue.ts";
import { READIED_PER_CLAIM } from "../shared/claiming.ts";
import { type LossCells, toLosses } from "../shared/losses.ts";
import { sql } from "../shared/sql.ts";
import { concatResults, type Later, type SqliteBatch } from "./batch.ts";
import type { SqliteRow } from "./driver.ts";
import { dueForClaim, isBehind, readyWhatIsDue } from "./due.ts";
import { declareLimits, featuresGuard } from "./gate.ts";
import { pruneKeyLine } from "./keys.ts";
import { STORED_SEPARATELY, wholeValue } from "./large-values.ts";
import { LOSSES } from "./losses.ts";
import { readNextDue } from "./next-due.ts";
import { ack, extend, retry } from "./settle.ts";
import { heldBy, takeKeyless, takeWithinLimits } from "./take.ts";

const COLUMNS = sql`id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at, priority,
  run_at - enqueued_at, ${sql.raw(LOSSES)}`;
const ALL_COLUMNS = sql`${COLUMNS}, limit_key, expires_at, parent, revivals`;
const LARGE_INPUT = wholeValue("input");

type ClaimedRow = [
  id: string,
  name: string,
  input: string | null,
  meta: string | null,
  attempts: number,
  lostLeases: number,
  keepFor: number | null,
  enqueuedAt: number,
  priority: number,
  wait: number,
  losses: LossCells | 0,
  key?: string,
  expiresAt?: number | null,
  parent?: string | null,
  revivals?: number | null,
];

export function claim(
  batch: SqliteBatch,
  request: ClaimRequest,
): Later<ClaimReply & { features: number }> {
  const { queue, leaseFor, limit, limits = {}, declaration } = request;
  if (batch.uses("settings") || hasLimits(limits))
    declareLimits(batch, { queue, limits, declaration });
  const refused = concatResults([
    ack(batch, request),
    retry(batch, request),
    extend(batch, request),
  ]);
  const held = heldBy(request);
  // If this claim is a repeat, renew the leases it already holds. Otherwise no row matches.
  batch.add(sql`
    UPDATE millrace_jobs SET due_at = max(due_at, ${batch.now} + ${leaseFor})
    WHERE id IN (SELECT id FROM ${held})`);
  readyWhatIsDue(batch, queue, READIED_PER_CLAIM, (state) => dueForClaim(batch, queue, state));
  if (batch.uses("keys")) pruneKeyLine(batch, READIED_PER_CLAIM);
  if (limit > 0 && batch.hasFlowControl) takeWithinLimits(batch, request);
  else if (limit > 0 && !request.takesOnlyExpired) takeKeyless(batch, request, sql`${limit}`);
  const columns = batch.hasFlowControl ? ALL_COLUMNS : COLUMNS;
  const { times, gate, extras } = readNextDue(batch, [
    sql`(SELECT json_group_array(json_array(${columns})) FROM ${held})`,
    isBehind(batch, queue),
    featuresGuard(batch),
  ]);
  const large = batch.add(sql`
    SELECT id, ${LARGE_INPUT} FROM ${held} AND input = ''
    LIMIT iif(EXISTS (SELECT 1 FROM millrace_large_values), -1, 0)`);
  return () => {
    const [packed, behind] = extras();
    return {
      jobs: toJobs(JSON.parse(packed as string), large()),
      refused: refused(),
      ...times(),
      ...gate(),
      ...(Number(behind) === 1 && { isBehind: true }),
    };
  };
}

function toJobs(rows: ClaimedRow[], large: readonly SqliteRow[]): ClaimedJob[] {
  const largeInputs = new Map(large.map((row) => [row[0], row[1] as string]));
  return rows.sort(byClaimOrder).map((cells) => {
    const [id, name, stored, meta, attempts, lostLeases, keepFor, enqueuedAt] = cells;
    const input = stored === STORED_SEPARATELY ? (largeInputs.get(id) as string) : stored;
    const job: ClaimedJob = { id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt };
    if (cells[9] > 0) job.readyAt = enqueuedAt + cells[9];
    if (cells[10]) job.losses = toLosses(cells[10]);
    if (cells[11]) job.key = cells[11];
    if (typeof cells[12] === "number") job.expiresAt = cells[12];
    if (cells[13]) job.parent = cells[13];
    if (typeof cells[14] === "number") job.revivals = cells[14];
    return job;
  });
}

// Sorting here is cheap, as rows nearly always arrive in order. SQLite's sorter would copy them all.
function byClaimOrder(a: ClaimedRow, b: ClaimedRow): number {
  return a[8] - b[8] || a[7] + a[9] - (b[7] + b[9]) || (a[0] < b[0] ? -1 : 1);
}
