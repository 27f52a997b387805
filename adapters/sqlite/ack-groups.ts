// A fast path that writes many similar successful acks in one statement.

import { sliceByWeight } from "../../src/core/support/slices.ts";
import { undoLeaseOf } from "../../src/store/admin.ts";
import type { Ack, Refusal } from "../../src/store/queue.ts";
import { sql } from "../shared/sql.ts";
import { timingsOf } from "../shared/timings.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { CHARACTERS_PER_PARAMETER } from "./bulk.ts";
import type { SqliteRow } from "./driver.ts";
import { inline } from "./large-values.ts";
import { tallyAssignment } from "./tallies.ts";
import { move } from "./transition.ts";

// Under a backlog most acks differ only in id and result. Binding the other fields once per group
// saves SQLite from parsing a JSON row for each ack, which is half of an ack's cost.

const SMALLEST_GROUP = 50;

function isPlain({ state, keepFor, error, progress }: Ack): boolean {
  return state === "succeeded" && keepFor > 0 && error === null && progress === undefined;
}

function areAlike(a: Ack, b: Ack): boolean {
  const isSameWrite = a.lease === b.lease && a.attempts === b.attempts && a.keepFor === b.keepFor;
  return isSameWrite && isPlain(a) && isPlain(b);
}

function weigh({ id, result }: Ack): number {
  return 16 + id.length + (inline(result)?.length ?? 0);
}

export function groupAcks(acks: readonly Ack[]): { groups: Ack[][]; others: Ack[] } {
  const groups: Ack[][] = [];
  const others: Ack[] = [];
  for (let start = 0, end = 1; start < acks.length; start = end++) {
    while (end < acks.length && areAlike(acks[start] as Ack, acks[end] as Ack)) end++;
    const alike = acks.slice(start, end);
    if (alike.length < SMALLEST_GROUP) others.push(...alike);
    else groups.push(...sliceByWeight(alike, weigh, CHARACTERS_PER_PARAMETER));
  }
  return { groups, others };
}

export function ackGroup(
  batch: SqliteBatch,
  queue: string,
  group: readonly Ack[],
): Later<Refusal[]> {
  const { lease, attempts, keepFor } = group[0] as Ack;
  const ids = JSON.stringify(group.map(({ id }) => id));
  const quote = ids.includes("\\") ? JSON.stringify : (id: string): string => `"${id}"`;
  const results = group.map(
    ({ id, result }) => `${quote(id)}:${result && JSON.stringify(inline(result))}`,
  );
  let refused: Later<SqliteRow[]>;
  move(batch, {
    queue,
    from: "running",
    to: "succeeded",
    set: sql`attempts = ${attempts}, result = item.value,
      due_at = ${batch.now} + ${keepFor}, finished_at = ${batch.now}`,
    using: sql`json_each(${`{${results.join()}}`}) AS item`,
    where: sql`millrace_jobs.id = item.key AND +lease = ${lease}`,
    also: tallyAssignment(batch, "succeeded", timingsOf(group)),
    beforeRecount() {
      refused = batch.add(sql`
        SELECT item.value, ${lease}, job.state, job.change_token, job.lease AS holder
        FROM json_each(${ids}) AS item LEFT JOIN millrace_jobs AS job ON job.id = item.value
        WHERE job.lease IS NOT ${lease} OR job.state <> 'succeeded'
        LIMIT iif(changes() = ${group.length}, 0, -1)`);
    },
  });
  return () => refused().map(toRefusal);
}

/** `row` holds the write's id and lease, then the job's state, change token and lease. */
export function toRefusal(row: SqliteRow): Refusal {
  const [id, lease] = [String(row[0]), String(row[1])];
  if (row[2] === "running" && row[4] === undoLeaseOf(lease))
    return { id, lease, reason: "cancelled", isUndoing: true };
  const reason = row[2] === "cancelled" ? "cancelled" : row[3] === lease ? "replaced" : "lost";
  return { id, lease, reason };
}
