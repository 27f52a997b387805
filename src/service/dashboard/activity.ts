// Reads queue activity, and derives the rates and merged series that the pages show.
import { pointsLately } from "../../admin/doctor/symptoms.ts";
import type * as metrics from "../../admin/metrics/activity.ts";
import { MINUTE, parseDuration } from "../../core/support/duration.ts";
import type { Sent } from "../../core/support/sent.ts";
import type { Counter } from "../../store/metrics.ts";
import { sum } from "./format.ts";
import { FAST_REFRESH, type View } from "./view.ts";

export type CounterValues = Record<Counter, number>;
export type Point = Sent<metrics.ActivityPoint>;
export type SentQueueActivity = Sent<metrics.QueueActivity>;
export type SentActivity = Sent<metrics.Activity>;

export const WINDOWS = ["15m", "1h", "6h", "24h"] as const;

export function windowOf({ query }: View): string {
  return WINDOWS.find((window) => window === query.window) ?? "1h";
}

/**
 * Refreshes longer windows less often: on hosted SQLite, each refresh bills a row for every minute
 * of the window.
 */
export function refreshFor(view: View): number {
  return Math.max(FAST_REFRESH, parseDuration(windowOf(view), "window") / 720);
}

export function readActivity(view: View, queue?: string): Promise<SentActivity> {
  return view.api.call("getActivity", { query: { queue, window: windowOf(view) } });
}

/** Jobs a minute over the last five minutes, or since the first activity within them. */
export function ratesOf({ now, step }: SentActivity, points: readonly Point[]): CounterValues {
  const end = Date.parse(now);
  const recent = pointsLately(points, { now, step });
  const first = recent.find(
    (point) => point.enqueued + point.succeeded + point.retried + point.dead > 0,
  );
  const minutes = Math.max(1, (end - Date.parse(first?.at ?? now)) / MINUTE);
  const rate = (name: keyof CounterValues): number =>
    sum(recent.map((point) => point[name])) / minutes;
  return {
    enqueued: rate("enqueued"),
    succeeded: rate("succeeded"),
    retried: rate("retried"),
    dead: rate("dead"),
    cancelled: rate("cancelled"),
  };
}

/** Percentiles cannot be added, so each is that of the slowest queue. */
export function mergePoints(queues: readonly SentQueueActivity[]): Point[] {
  return (queues[0]?.points ?? []).map(({ at }, index) => {
    const points = queues.flatMap((each) => each.points[index] ?? []);
    const total = (name: keyof CounterValues): number => sum(points.map((point) => point[name]));
    const slowest = (name: "wait" | "run"): Point["wait"] => {
      const times = points.flatMap((point) => point[name] ?? []);
      const most = (rank: "p50" | "p95"): number => Math.max(...times.map((each) => each[rank]));
      return times.length > 0 ? { p50: most("p50"), p95: most("p95") } : null;
    };
    return {
      at,
      enqueued: total("enqueued"),
      succeeded: total("succeeded"),
      retried: total("retried"),
      dead: total("dead"),
      cancelled: total("cancelled"),
      wait: slowest("wait"),
      run: slowest("run"),
    };
  });
}
