// What a page costs to refresh, which `assets/refresh.js` keeps within a daily allowance of rows.
import { MINUTE } from "../../core/support/duration.ts";
import type { StoreClient } from "../../store/client.ts";

// The Free plan allows one request for every 50 rows, and a cheap page would run out of those first.
const ROWS_FOR_A_CALL = 50;
// For a store that does not count. An idle page then leaves its database time to suspend.
const ROWS_ASSUMED = 2500;
const MOST_ROWS_A_MILLISECOND = 4;

/** Gives the cost in rows of what `client` does from now on. Other work on the same mill can only add to it. */
export function startMetering(client: StoreClient): () => number {
  const { meter } = client.store;
  if (!meter) return () => ROWS_ASSUMED;
  const [rows, calls] = [meter.rowsRead, client.calls];
  return () => Math.max(meter.rowsRead - rows, ROWS_FOR_A_CALL * (client.calls - calls));
}

/** Even in use, a page that reads very many rows is refreshed less often. */
export function refreshInterval(usual: number, rows: number): number {
  return Math.max(usual, Math.min(Math.ceil(rows / MOST_ROWS_A_MILLISECOND), MINUTE));
}
