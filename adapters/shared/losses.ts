import type { Losses } from "../../src/store/losses.ts";

/** A job's columns `uncounted_losses`, `shared_losses` and `needed_lease`. */
export type LossCells = readonly (number | null)[];

export function toLosses([uncounted, shared, neededLease]: LossCells): Losses {
  return { uncounted: uncounted ?? 0, shared: shared ?? 0, neededLease: neededLease ?? 0 };
}
