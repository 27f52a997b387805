// Moves the ends of leases, and takes back jobs whose visibility lease ran out. See `src/store/visibility.ts`.

import type {
  HeldRef,
  RegainedJob,
  RegainRequest,
  SetLeaseEndsRequest,
} from "../../src/store/visibility.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { LAPSED_SUFFIX } from "../shared/visibility.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";
import { jobFields } from "./job-fields.ts";
import { NOT_SHOWN } from "./read.ts";
import { move } from "./transition.ts";

const JOB_WITHOUT_VALUES = jobFields<RegainedJob>([...NOT_SHOWN, "input", "result", "errors"]);

export function setLeaseEnds(
  batch: SqliteBatch,
  { queue, leases }: SetLeaseEndsRequest,
): Later<HeldRef[]> {
  const items = JSON.stringify(leases.map(({ id, lease, leaseFor }) => [id, lease, leaseFor]));
  const rows = batch.add(sql`
    UPDATE millrace_jobs SET due_at = ${batch.now} + (item.value->>2) FROM json_each(${items}) AS item
    WHERE millrace_jobs.id = item.value->>0 AND +lease = item.value->>1 AND +state = 'running'
      AND +queue = ${queue} AND (+due_at > ${batch.now} OR item.value->>2 = 0)
    RETURNING millrace_jobs.id, lease`);
  return () => rows().map((row) => ({ id: String(row[0]), lease: String(row[1]) }));
}

export function regain(batch: SqliteBatch, request: RegainRequest): Later<RegainedJob[]> {
  const { queue, leases, leaseFor } = request;
  const hasLease = (suffix: string): SQL => {
    const pairs = JSON.stringify(leases.map(({ id, lease }) => `${id} ${lease}${suffix}`));
    return sql`${isAmong(leases.map(({ id }) => id))} AND id || ' ' || lease IN (SELECT value FROM json_each(${pairs}))`;
  };
  const end = sql`${batch.now} + ${leaseFor}`;
  move(batch, {
    queue,
    from: "ready",
    to: "running",
    set: sql`lease = substr(lease, 1, length(lease) - ${LAPSED_SUFFIX.length}), attempts = attempts - 1, due_at = ${end}`,
    where: sql`${hasLease(LAPSED_SUFFIX)} AND started_at IS NOT NULL`,
  });
  const isHeld = sql`${hasLease("")} AND +state = 'running' AND +queue = ${queue}`;
  batch.add(sql`UPDATE millrace_jobs SET due_at = ${end} WHERE ${isHeld} AND +due_at < ${end}`);
  const rows = batch.add(sql`
    SELECT lease, ${JOB_WITHOUT_VALUES.columns} FROM millrace_jobs WHERE ${isHeld}`);
  return () => rows().map((row) => ({ ...JOB_WITHOUT_VALUES.read(row, 1), lease: String(row[0]) }));
}
