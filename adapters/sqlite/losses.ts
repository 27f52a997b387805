// Keeps track of which lost leases are held against a job. See `src/store/losses.ts`.

import { type ForgiveRequest, UNCOUNTED_LEASE_PREFIX } from "../../src/store/losses.ts";
import { VISIBILITY_PREFIX, VISIBILITY_TIME_DIGITS } from "../../src/store/visibility.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { LAPSED_SUFFIX } from "../shared/visibility.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";

/** SQL that holds for a job under a visibility lease. See `src/store/visibility.ts`. */
export const HAS_VISIBILITY_LEASE = `lease GLOB '${VISIBILITY_PREFIX}*'`;
const RECEIVED_AT = `CAST(substr(lease, ${VISIBILITY_PREFIX.length + 1}, ${VISIBILITY_TIME_DIGITS}) AS INTEGER)`;

/** By column: its value once a visibility lease has run out, and once any other has. */
const AFTER_LOSS: Record<string, [lapsed?: string, lost?: string]> = {
  lease: [`lease || '${LAPSED_SUFFIX}'`, "NULL"],
  // A job that was replaced while it ran has fresh attempts.
  attempts: ["attempts + (started_at IS NOT NULL)"],
  progress: [`coalesce(progress, '{"firstReceivedAt":' || ${RECEIVED_AT} || '}')`],
  lost_leases: [undefined, "lost_leases + 1"],
  needed_lease: [undefined, "iif(lost_leases, needed_lease, NULL)"],
  uncounted_losses: [
    undefined,
    `iif(lost_leases, coalesce(uncounted_losses, 0)
      + (lease GLOB '${UNCOUNTED_LEASE_PREFIX}*' AND counted_lease IS NOT lease), NULL)`,
  ],
  shared_losses: [
    undefined,
    "iif(lost_leases, coalesce(shared_losses, 0) + (counted_lease IS '-' || lease), NULL)",
  ],
};

/** The assignments that recover a job whose lease has run out. */
export const RECORD_LOSS: SQL = sql.raw(
  Object.entries(AFTER_LOSS)
    .map(
      ([name, [lapsed = name, lost = name]]) =>
        `${name} = iif(${HAS_VISIBILITY_LEASE}, ${lapsed}, ${lost})`,
    )
    .join(", "),
);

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
