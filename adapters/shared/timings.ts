import type { Tally } from "../../src/store/metrics.ts";
import type { Settling } from "../../src/store/queue.ts";

/** The timings that these writes carry. Searches from the end, where a drain attaches them. */
export function timingsOf(writes: readonly Settling[] = []): Tally | undefined {
  return writes.findLast(({ timings }) => timings)?.timings;
}
