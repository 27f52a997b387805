// Histograms of wait and run times. Stores keep them in a tally, under names such as "wait250" for a
// bucket and "waitSum".
import type { Tally } from "./metrics.ts";

const TIMINGS = ["wait", "run"] as const;

export type TimingName = (typeof TIMINGS)[number];

/** Each bucket's upper bound, in milliseconds. Stored tallies name them, so none may be taken away. */
export const BOUNDS: readonly number[] = [
  1,
  5,
  10,
  25,
  50,
  100,
  250,
  500,
  1000,
  2500,
  5000,
  10_000,
  30_000,
  60_000,
  300_000,
  900_000,
  3_600_000,
  Infinity,
];

export interface Histogram {
  /** One for each of `BOUNDS`, and not cumulative. */
  counts: number[];
  sum: number;
}

/** Sums the timings of attempts, so that a whole batch adds a few numbers to its call. */
export class Timings {
  readonly #histograms = { wait: emptyHistogram(), run: emptyHistogram() };

  note(wait: number, run: number): this {
    observe(this.#histograms.wait, wait);
    observe(this.#histograms.run, run);
    return this;
  }

  /** What it has gathered since the last time, if anything. */
  take(): Tally | undefined {
    let tally: Tally | undefined;
    for (const timing of TIMINGS) {
      const histogram = this.#histograms[timing];
      if (!histogram.counts.some(Boolean)) continue;
      tally ??= {};
      tally[`${timing}Sum`] = Math.round(histogram.sum);
      for (const [bucket, count] of histogram.counts.entries())
        if (count > 0) tally[timing + BOUNDS[bucket]] = count;
      histogram.counts.fill(0);
      histogram.sum = 0;
    }
    return tally;
  }
}

function emptyHistogram(): Histogram {
  return { counts: BOUNDS.map(() => 0), sum: 0 };
}

function observe(histogram: Histogram, ms: number): void {
  let bucket = 0;
  while (ms > (BOUNDS[bucket] as number)) bucket++;
  (histogram.counts[bucket] as number)++;
  // Two clocks that disagree can make it negative.
  if (ms > 0) histogram.sum += ms;
}

export function histogramOf(tally: Tally, timing: TimingName): Histogram {
  const counts = BOUNDS.map((bound) => tally[timing + bound] ?? 0);
  return { counts, sum: tally[`${timing}Sum`] ?? 0 };
}

/** Estimated as Prometheus does: evenly within a bucket, and never beyond the last finite bound. */
export function quantileOf({ counts }: Histogram, quantile: number): number | null {
  let rank = quantile * counts.reduce((sum, count) => sum + count, 0);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const [from = 0, to = Infinity] = [BOUNDS[bucket - 1], BOUNDS[bucket]];
      return to === Infinity ? from : Math.round((from + ((to - from) * rank) / count) * 10) / 10;
    }
    rank -= count;
  }
  return null;
}
