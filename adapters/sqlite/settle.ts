import { type SQL, sql } from "drizzle-orm";
import { type JobState, LIVE_STATES } from "../../src/job/state.ts";
import {
  type AckRequest,
  type ExtendRequest,
  type Leased,
  MAX_ERRORS,
  type Refusal,
  type RetryRequest,
} from "../../src/store/queue.ts";
import { NEVER } from "../sql/claiming.ts";
import { ackRun, findRuns, toRefusal } from "./ack-runs.ts";
import { type Batch, joined, type Later } from "./batch.ts";
import { type Cell, itemTables } from "./bulk.ts";
import { dueWhenScheduled, readyIfMailed } from "./due.ts";
import { FEATURE } from "./features.ts";
import { noteFeatures } from "./gate.ts";
import { lineUpKeys } from "./keys.ts";
import { ELSEWHERE, inline, storeLarge } from "./large-values.ts";
import { post } from "./outbox.ts";
import { restartReplaced } from "./replace.ts";
import { literal, move, remove } from "./transition.ts";

// Cells 0 to 2 of every row here are the job's id, its lease and its progress. An ack's or a
// retry's cells 3 and 4 are its attempts and its error.
const IS_LEASED = sql.raw("millrace_jobs.id = item.value->>0 AND +lease = item.value->>1");
const SET_PROGRESS = sql.raw("progress = coalesce(item.value->>2, progress)");
const RECORD_ATTEMPT = sql`${SET_PROGRESS}, ${sql.raw(`
  attempts = item.value->>3,
  errors = iif(item.value->>4 IS NULL, errors, json_insert(
    iif(json_array_length(errors) >= ${MAX_ERRORS}, json_remove(errors, '$[0]'), coalesce(errors, '[]')),
    '$[#]', json(item.value->>4)))`)}`;

const RECORD_RETRY = sql`${RECORD_ATTEMPT}, lost_leases = item.value->>5`;

function rowOf({ id, lease, progress }: Leased, ...rest: Cell[]): Cell[] {
  return [id, lease, progress ?? null, ...rest];
}

export function ack(batch: Batch, { queue, acks }: AckRequest): Later<Refusal[]> {
  restartReplaced(batch, queue, acks);
  post(batch, queue, acks);
  for (const { id, lease, result, keepFor } of acks) {
    if (keepFor === 0 || inline(result) !== ELSEWHERE) continue;
    const isHeld = sql`+state = 'running' AND +lease = ${lease}`;
    storeLarge(batch, { id, role: "result", value: result }, isHeld);
  }
  const { runs, others } = findRuns(acks);
  const refusals = runs.map((run) => ackRun(batch, queue, run));
  for (const to of ["succeeded", "dead"] as const) {
    const rows = others
      .filter((each) => each.state === to && each.keepFor > 0)
      .map((each) => rowOf(each, each.attempts, each.error, inline(each.result), each.keepFor));
    for (const using of itemTables(rows)) {
      refusals.push(findRefusals(batch, using, ["running", to]));
      const set = sql`${RECORD_ATTEMPT}, result = item.value->>5,
        due_at = ${batch.now} + (item.value->>6), finished_at = ${batch.now}`;
      move(batch, { queue, from: "running", to, set, using, where: IS_LEASED });
    }
  }
  const dropped = others.filter((each) => each.keepFor === 0).map(({ id, lease }) => [id, lease]);
  for (const items of itemTables(dropped)) {
    refusals.push(findRefusals(batch, items, ["running"]));
    const held = sql`SELECT millrace_jobs.id FROM ${items} CROSS JOIN millrace_jobs ON ${IS_LEASED}`;
    remove(batch, { queue, from: "running", where: sql`id IN (${held})` });
  }
  return joined(refusals);
}

export function retry(batch: Batch, { queue, retries }: RetryRequest): Later<Refusal[]> {
  restartReplaced(batch, queue, retries);
  const refusals = suspend(batch, { queue, retries });
  for (const to of ["ready", "scheduled"] as const) {
    const rows = retries
      .filter(({ delay, wait }) => !wait && (delay ? "scheduled" : "ready") === to)
      .map((each) => rowOf(each, each.attempts, each.error, each.lostLeases, each.delay));
    const runAt = sql`${batch.now} + (item.value->>6)`;
    for (const using of itemTables(rows)) {
      refusals.push(findRefusals(batch, using, LIVE_STATES));
      const set = sql`${RECORD_RETRY},
        run_at = coalesce(${runAt}, run_at), due_at = ${to === "ready" ? sql`expires_at` : dueWhenScheduled(runAt)}`;
      move(batch, { queue, from: "running", to, set, using, where: IS_LEASED });
      if (to === "scheduled") continue;
      lineUpKeys(batch, queue, sql`id IN (SELECT value->>0 FROM ${using}) AND +state = 'ready'`);
    }
  }
  return joined(refusals);
}

function suspend(batch: Batch, { queue, retries }: RetryRequest): Later<Refusal[]>[] {
  const rows = retries.flatMap(({ wait, ...each }) =>
    wait
      ? [rowOf(each, each.attempts, each.error, each.lostLeases, wait.until ?? NEVER, wait.mail)]
      : [],
  );
  if (rows.length > 0) noteFeatures(batch, queue, FEATURE.workflows);
  return itemTables(rows).map((using) => {
    const refused = findRefusals(batch, using, LIVE_STATES);
    const set = sql`${RECORD_RETRY}, due_at = item.value->>6, awaits = item.value->>7`;
    move(batch, { queue, from: "running", to: "waiting", set, using, where: IS_LEASED });
    readyIfMailed(batch, queue, sql`id IN (SELECT value->>0 FROM ${using})`);
    return refused;
  });
}

export function extend(batch: Batch, { extensions, leaseFor }: ExtendRequest): Later<Refusal[]> {
  const refusals = itemTables(extensions.map((each) => rowOf(each))).map((items) => {
    batch.add(sql`
      UPDATE millrace_jobs SET ${SET_PROGRESS}, due_at = max(due_at, ${batch.now} + ${leaseFor})
      FROM ${items} WHERE +state = 'running' AND ${IS_LEASED}`);
    return findRefusals(batch, items, ["running"]);
  });
  return joined(refusals);
}

/** A job that this same lease has already settled is not refused: the call is a repeat. */
function findRefusals(batch: Batch, items: SQL, accepted: readonly JobState[]): Later<Refusal[]> {
  const rows = batch.add(sql`
    SELECT item.value->>0, item.value->>1, job.state, job.change_token
    FROM ${items} LEFT JOIN millrace_jobs AS job ON job.id = item.value->>0
    WHERE job.lease IS NOT item.value->>1 OR job.state NOT IN ${accepted.map(literal)}`);
  return () => rows().map(toRefusal);
}
