// Applies acks, retries and lease extensions, and reports those that are refused.

import { type JobState, LIVE_STATES } from "../../src/core/job/state.ts";
import { groupBy } from "../../src/core/support/slices.ts";
import type { Counter } from "../../src/store/metrics.ts";
import {
  type AckRequest,
  type ExtendRequest,
  type Leased,
  MAX_ERRORS,
  type Refusal,
  type Retry,
  type RetryRequest,
  type Settling,
} from "../../src/store/queue.ts";
import { NEVER } from "../shared/claiming.ts";
import { soonDeleted } from "../shared/receipts.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { timingsOf } from "../shared/timings.ts";
import { ackGroup, groupAcks, toRefusal } from "./ack-groups.ts";
import { concatResults, type Later, type SqliteBatch } from "./batch.ts";
import { itemTables, type JsonCell } from "./bulk.ts";
import { dueWhenScheduled, readyIfMailed } from "./due.ts";
import { FEATURE } from "./features.ts";
import { noteFeatures } from "./gate.ts";
import { lineUpKeys } from "./keys.ts";
import { inline, STORED_SEPARATELY, storeLarge } from "./large-values.ts";
import { countBeforeDeleting } from "./late-counts.ts";
import { addToOutbox } from "./outbox.ts";
import { keepReceiptsOf } from "./receipts.ts";
import { restartReplaced } from "./replace.ts";
import { refundStarts } from "./starts.ts";
import { noteExtension, tallyAssignment } from "./tallies.ts";
import { move, remove, stateLiteral } from "./transition.ts";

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

function rowOf({ id, lease, progress }: Leased, ...rest: JsonCell[]): JsonCell[] {
  return [id, lease, progress ?? null, ...rest];
}

/** The rows of these writes as tables (`using`), each with its update to the metrics (`also`). */
function countedTables(
  batch: SqliteBatch,
  rows: readonly JsonCell[][],
  counter: Counter | undefined,
  writes: readonly Settling[],
): { using: SQL; also: SQL | undefined }[] {
  return itemTables(rows).map((using, index, { length }) => ({
    using,
    also: tallyAssignment(batch, counter, index === length - 1 ? timingsOf(writes) : undefined),
  }));
}

export function ack(batch: SqliteBatch, { queue, acks }: AckRequest): Later<Refusal[]> {
  refundStarts(batch, acks);
  keepReceiptsOf(batch, queue, soonDeleted(acks));
  restartReplaced(batch, queue, acks);
  addToOutbox(batch, queue, acks);
  for (const { id, lease, result, keepFor } of acks) {
    if (keepFor === 0 || inline(result) !== STORED_SEPARATELY) continue;
    const isHeld = sql`+state = 'running' AND +lease = ${lease}`;
    storeLarge(batch, { id, role: "result", value: result }, isHeld);
  }
  const { groups, others } = batch.countsLater ? { groups: [], others: acks } : groupAcks(acks);
  const refusals = groups.map((group) => ackGroup(batch, queue, group));
  for (const to of ["succeeded", "dead"] as const) {
    const kept = others.filter((each) => each.state === to && each.keepFor > 0);
    const rows = kept.map((each) =>
      rowOf(
        each,
        each.attempts,
        each.error,
        inline(each.result),
        each.keepFor,
        batch.countsLater && each.timings ? JSON.stringify(each.timings) : null,
      ),
    );
    for (const { using, also } of countedTables(batch, rows, to, kept)) {
      refusals.push(findRefusals(batch, using, ["running", to]));
      const set = sql`${RECORD_ATTEMPT}, result = item.value->>5,
        due_at = ${batch.now} + (item.value->>6), finished_at = ${batch.now}, timings = item.value->>7`;
      move(batch, { queue, from: "running", to, set, using, where: IS_LEASED, also });
    }
    const dropped = others.filter((each) => each.state === to && each.keepFor === 0);
    const held = dropped.map(({ id, lease }) => [id, lease]);
    for (const { using, also } of countedTables(batch, held, to, dropped)) {
      refusals.push(findRefusals(batch, using, ["running"]));
      const ids = sql`SELECT millrace_jobs.id FROM ${using} CROSS JOIN millrace_jobs ON ${IS_LEASED}`;
      const where = sql`id IN (${ids})`;
      if (batch.countsLater) countBeforeDeleting(batch, where, to, timingsOf(dropped));
      remove(batch, { queue, from: "running", where, also });
    }
  }
  return concatResults(refusals);
}

export function retry(batch: SqliteBatch, { queue, retries }: RetryRequest): Later<Refusal[]> {
  refundStarts(batch, retries);
  restartReplaced(batch, queue, retries);
  const refusals = suspend(batch, { queue, retries });
  const returning = retries.filter(({ wait }) => !wait);
  for (const alike of groupBy(returning, ({ delay, error }) => `${!delay} ${!error}`).values()) {
    const { delay, error } = alike[0] as Retry;
    const to = delay ? "scheduled" : "ready";
    const rows = alike.map((each) =>
      rowOf(each, each.attempts, each.error, each.lostLeases, each.delay),
    );
    const runAt = sql`${batch.now} + (item.value->>6)`;
    for (const { using, also } of countedTables(
      batch,
      rows,
      error ? "retried" : undefined,
      alike,
    )) {
      refusals.push(findRefusals(batch, using, LIVE_STATES));
      const set = sql`${RECORD_RETRY},
        run_at = coalesce(${runAt}, run_at), due_at = ${to === "ready" ? sql`expires_at` : dueWhenScheduled(runAt)}`;
      move(batch, { queue, from: "running", to, set, using, where: IS_LEASED, also });
      if (to === "scheduled") continue;
      lineUpKeys(batch, queue, sql`id IN (SELECT value->>0 FROM ${using}) AND +state = 'ready'`);
    }
  }
  return concatResults(refusals);
}

function suspend(batch: SqliteBatch, { queue, retries }: RetryRequest): Later<Refusal[]>[] {
  const rows = retries.flatMap(({ wait, ...each }) =>
    wait
      ? [rowOf(each, each.attempts, each.error, each.lostLeases, wait.until ?? NEVER, wait.mail)]
      : [],
  );
  if (rows.length > 0) noteFeatures(batch, queue, FEATURE.workflows);
  const waiting = retries.filter(({ wait }) => wait);
  return countedTables(batch, rows, undefined, waiting).map(({ using, also }) => {
    const refused = findRefusals(batch, using, LIVE_STATES);
    const set = sql`${RECORD_RETRY}, due_at = item.value->>6, awaits = item.value->>7`;
    move(batch, { queue, from: "running", to: "waiting", set, using, where: IS_LEASED, also });
    readyIfMailed(batch, queue, sql`id IN (SELECT value->>0 FROM ${using})`);
    return refused;
  });
}

export function extend(batch: SqliteBatch, request: ExtendRequest): Later<Refusal[]> {
  const { extensions, leaseFor } = request;
  const rows = extensions.map((each) =>
    each.countsIfLost === undefined ? rowOf(each) : rowOf(each, Number(each.countsIfLost)),
  );
  const refusals = itemTables(rows).map((items) => {
    batch.add(sql`
      UPDATE millrace_jobs SET ${SET_PROGRESS}, due_at = max(due_at, ${batch.now} + ${leaseFor}),
        counted_lease = CASE item.value->>3 WHEN 1 THEN lease WHEN 0 THEN '-' || lease ELSE counted_lease END
      FROM ${items} WHERE +state = 'running' AND ${IS_LEASED}`);
    noteExtension(batch, request);
    return findRefusals(batch, items, ["running"]);
  });
  return concatResults(refusals);
}

/** A job that this same lease has already settled is not refused: the call is a repeat. */
function findRefusals(
  batch: SqliteBatch,
  items: SQL,
  accepted: readonly JobState[],
): Later<Refusal[]> {
  const rows = batch.add(sql`
    SELECT item.value->>0, item.value->>1, job.state, job.change_token, job.lease
    FROM ${items} LEFT JOIN millrace_jobs AS job ON job.id = item.value->>0
    WHERE job.lease IS NOT item.value->>1 OR job.state NOT IN ${sql.list(accepted.map(stateLiteral))}`);
  return () => rows().map(toRefusal);
}
