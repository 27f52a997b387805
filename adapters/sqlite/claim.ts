import { type SQL, sql } from "drizzle-orm";
import type { ClaimedJob, ClaimReply, ClaimRequest } from "../../src/store/queue.ts";
import { READIED_PER_CLAIM } from "../sql/claiming.ts";
import { type Batch, joined, type Later } from "./batch.ts";
import { jobsInState, readNextDue, readyJobs, readyWhatIsDue } from "./due.ts";
import { ELSEWHERE, sizeOfValue, wholeValue } from "./large-values.ts";
import { ack, extend, retry } from "./settle.ts";
import { move } from "./transition.ts";

// Jobs come back as one JSON value, which drivers read far faster than rows. It must stay under
// Cloudflare's 2 MB, and escaping can double its text.
const MAX_INLINE_BYTES = 900_000;
const JOB_OVERHEAD = 160;
const INLINE_BYTES = sql.raw(
  `${JOB_OVERHEAD} + octet_length(name) + coalesce(octet_length(input), 0) + coalesce(octet_length(meta), 0)`,
);

const COLUMNS = "id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at";

type Cells = [
  id: string,
  name: string,
  input: string | null,
  meta: string | null,
  attempts: number,
  lostLeases: number,
  keepFor: number | null,
  enqueuedAt: number,
];

export function claim(batch: Batch, request: ClaimRequest): Later<ClaimReply> {
  const { queue, lease, leaseFor, limit } = request;
  const refused = joined([ack(batch, request), retry(batch, request), extend(batch, request)]);
  const held = sql`${jobsInState(queue, "running")} AND lease = ${lease}`;
  const leaseEnd = sql`${batch.now} + ${leaseFor}`;
  // Only a repeat of this claim finds anything held under its token.
  batch.add(sql`
    UPDATE millrace_jobs SET due_at = max(due_at, ${leaseEnd}) WHERE id IN (SELECT id FROM ${held})`);
  readyWhatIsDue(batch, queue, READIED_PER_CLAIM);
  if (limit > 0) {
    move(batch, {
      queue,
      from: "ready",
      to: "running",
      set: sql`lease = ${lease}, due_at = ${leaseEnd}, started_at = ${batch.now}`,
      where: sql`id IN (${firstInLine(request, sql`iif(EXISTS (SELECT 1 FROM ${held}), 0, ${limit})`)})`,
    });
  }
  const jobs = readJobs(batch, held);
  const nextDue = readNextDue(batch, queue);
  return () => ({ jobs: jobs(), refused: refused(), ...nextDue() });
}

function firstInLine({ queue, maxBytes }: ClaimRequest, limit: SQL): SQL {
  const howManyFit = sql`
    SELECT max(1, count(*)) FROM (
      SELECT sum(inline_bytes) OVER line AS inline_bytes, sum(bytes) OVER line AS bytes
      FROM (
        SELECT id, priority, run_at, ${INLINE_BYTES} AS inline_bytes, ${sizeOfValue("input")} AS bytes
        FROM ${readyJobs(queue)} LIMIT ${limit})
      WINDOW line AS (ORDER BY priority, run_at, id ROWS UNBOUNDED PRECEDING))
    WHERE inline_bytes <= ${MAX_INLINE_BYTES} AND bytes <= ${maxBytes}`;
  // The index alone can usually show that all of them fit, at a fraction of the cost.
  const allFit = sql`total(weight) <= min(${maxBytes}, ${MAX_INLINE_BYTES} - ${JOB_OVERHEAD} * count(*))`;
  return sql`
    SELECT id FROM ${readyJobs(queue)} LIMIT (
      SELECT iif(${allFit}, count(*), (${howManyFit}))
      FROM (SELECT weight FROM ${readyJobs(queue)} LIMIT ${limit}))`;
}

function readJobs(batch: Batch, held: SQL): Later<ClaimedJob[]> {
  // Turso's server parses each statement itself, and not every version knows ORDER BY in a call.
  const packed = batch.add(sql`
    SELECT json_group_array(json_array(${sql.raw(COLUMNS)}))
    FROM (SELECT ${sql.raw(COLUMNS)} FROM ${held} ORDER BY priority, run_at, id)`);
  const large = batch.add(sql`
    SELECT id, ${wholeValue("input")} FROM ${held} AND input = ''
    LIMIT iif(EXISTS (SELECT 1 FROM millrace_large_values), -1, 0)`);
  return () => {
    const largeInputs = new Map(large().map((row) => [row[0], row[1] as string]));
    const rows: Cells[] = JSON.parse(packed()[0]?.[0] as string);
    return rows.map(([id, name, stored, meta, attempts, lostLeases, keepFor, enqueuedAt]) => {
      const input = stored === ELSEWHERE ? (largeInputs.get(id) as string) : stored;
      return { id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt };
    });
  };
}
