import type { Tally } from "../../src/store/metrics.ts";
import type { Settling } from "../../src/store/queue.ts";

/** From the end, which is where a drain puts them. */
export function timingsOf(writes: readonly Settling[] = []): Tally | undefined {
  return writes.findLast(({ timings }) => timings)?.timings;
}
