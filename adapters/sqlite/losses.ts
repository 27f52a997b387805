// Keeps track of which lost leases are held against a job. See `src/store/losses.ts`.

import { type ForgiveRequest, UNCOUNTED_LEASE_PREFIX } from "../../src/store/losses.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";

/** The assignments that recover a job whose lease has run out. */
export const RECORD_LOSS: SQL = sql.raw(`
  lease = NULL, lost_leases = lost_leases + 1, needed_lease = iif(lost_leases, needed_lease, NULL),
  uncounted_losses = iif(lost_leases, coalesce(uncounted_losses, 0)
    + (lease GLOB '${UNCOUNTED_LEASE_PREFIX}*' AND counted_lease IS NOT lease), NULL),
  shared_losses = iif(lost_leases, coalesce(shared_losses, 0) + (counted_lease IS '-' || lease), NULL)`);

/** A column of a claim's reply. */
export const LOSSES = `iif(lost_leases, json_array(uncounted_losses, shared_losses, needed_lease), 0)`;

export function forgive(batch: SqliteBatch, request: ForgiveRequest): Later<string[]> {
  const { queue, ids, neededLease } = request;
  const rows = batch.add(sql`
    UPDATE millrace_jobs
    SET uncounted_losses = lost_leases, shared_losses = 0,
      needed_lease = max(coalesce(needed_lease, 0), ${neededLease})
    WHERE ${isAmong(ids)} AND +queue = ${queue} AND lost_leases > 0
    RETURNING id, state`);
  return () => rows().flatMap((row) => (row[1] === "dead" ? [row[0] as string] : []));
}
