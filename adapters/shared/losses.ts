import type { Losses } from "../../src/store/losses.ts";

/** The fields of `Losses`, in order, as a claim reads them. */
export type LossCells = readonly (number | null)[];

export function toLosses([uncounted, shared, neededLease]: LossCells): Losses {
  return { uncounted: uncounted ?? 0, shared: shared ?? 0, neededLease: neededLease ?? 0 };
}
