import { html } from "hono/html";
import { MINUTE } from "../../../core/support/duration.ts";
import { number } from "../../../core/support/words.ts";
import type { Point, SentActivity } from "../activity.ts";
import { span, sum } from "../format.ts";
import type { HtmlContent, Markup } from "../view.ts";
import { countScale, type Scale, timeScale } from "./scales.ts";

interface Series {
  name: string;
  tone: string;
  /** Bars are stacked. */
  shape: "bars" | "line";
  values: readonly (number | null)[];
  summary?: string;
}

interface Chart {
  title: string;
  unit: string;
  series: readonly Series[];
  format(value: number): string;
  scaleFor(most: number): Scale;
}

// The SVG is stretched to fit, which would distort text, so labels are HTML outside it.
const HEIGHT = 100;
const fixed = (value: number): number => Math.round(value * 10) / 10;

/** The heights of the bars up to and including this series, or of the series alone if it is a line. */
function topsOf(all: readonly Series[], own: Series): (number | null)[] {
  if (own.shape === "line") return [...own.values];
  const stack = all.slice(0, all.indexOf(own) + 1).filter(({ shape }) => shape === "bars");
  return own.values.map((_, index) => sum(stack.map(({ values }) => values[index] ?? 0)));
}

function drawing(series: readonly Series[], heightOf: Scale["heightOf"]): HtmlContent {
  const scale = (value: number): number => fixed(heightOf(value) * HEIGHT);
  return series.map((each) => {
    const moves = topsOf(series, each).map((height, x, tops) => {
      if (height === null) return "";
      const y = fixed(HEIGHT - scale(height));
      const own = each.values[x] ?? 0;
      if (each.shape === "bars") return own > 0 ? `M${x + 0.1} ${y}h.8v${scale(own)}h-.8z` : "";
      // "h0" shows a point with no neighbour as a dot.
      return typeof tops[x - 1] === "number" ? `L${x + 0.5} ${y}` : `M${x + 0.5} ${y}h0`;
    });
    return html`<path class="${each.shape} ${each.tone}" d="${moves.join("")}"/>`;
  });
}

function chart(points: readonly Point[], window: string, options: Chart): Markup {
  const { title, unit, series, format, scaleFor } = options;
  const most = Math.max(0, ...series.flatMap((each) => topsOf(series, each).map(Number)));
  const { ticks, heightOf } = scaleFor(most);
  const readings = points.map(({ at }, x) => {
    const lines = series.map(
      ({ name, values }) => `${name}: ${values[x] === null ? "–" : format(values[x] ?? 0)}`,
    );
    return html`<rect x="${x}" width="1" height="${HEIGHT}"><title>${[`${at.slice(11, 16)} UTC`, ...lines].join("\n")}</title></rect>`;
  });
  return html`<figure class="panel chart">
    <figcaption><h2>${title}</h2><span class="faint">${unit}</span></figcaption>
    <div class="plot">
      <div class="scale" aria-hidden="true">${ticks.map((tick) => html`<span>${format(tick)}</span>`)}</div>
      <svg viewBox="0 0 ${Math.max(1, points.length)} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title} over the last ${window}, at most ${format(most)}">
        <path class="grid" d="M0 0H${points.length}M0 50H${points.length}M0 100H${points.length}"/>
        ${drawing(series, heightOf)}${readings}
      </svg>
      <div class="times" aria-hidden="true"><span>${window} ago</span><span>now</span></div>
    </div>
    <ul class="legend">${series.map(
      ({ name, tone, summary }) => html`<li class="${tone}">${name} <b>${summary}</b></li>`,
    )}</ul>
  </figure>`;
}

export function charts(
  points: readonly Point[],
  { now, step }: SentActivity,
  { window, isMerged }: { window: string; isMerged?: boolean },
): Markup {
  // The last interval is incomplete, so divide by its elapsed time, or the rate would seem to drop.
  const lengthOf = ({ at }: Point): number =>
    Math.max(MINUTE / 2, Math.min(step, Date.parse(now) - Date.parse(at)));
  const counts = (name: "enqueued" | "succeeded" | "retried" | "dead", tone: string): Series => ({
    name,
    tone,
    shape: name === "enqueued" ? "line" : "bars",
    values: points.map((point) => (point[name] * MINUTE) / lengthOf(point)),
    summary: number(sum(points.map((point) => point[name]))),
  });
  const times = (name: "wait" | "run", rank: "p50" | "p95", tone: string): Series => ({
    name: `${name} ${rank}`,
    tone,
    shape: "line",
    values: points.map((point) => point[name]?.[rank] ?? null),
  });
  const perMinute = { unit: "jobs a minute", format: number, scaleFor: countScale };
  const medians = isMerged
    ? []
    : [times("wait", "p50", "waiting half"), times("run", "p50", "running half")];
  const all: Chart[] = [
    {
      title: "Throughput",
      ...perMinute,
      series: [counts("succeeded", "succeeded"), counts("enqueued", "ready")],
    },
    {
      title: "Failures",
      ...perMinute,
      series: [counts("dead", "dead"), counts("retried", "warn")],
    },
    {
      title: "Latency",
      unit: isMerged ? "slowest queue, log scale" : "log scale",
      format: span,
      scaleFor: timeScale,
      series: [times("wait", "p95", "waiting"), times("run", "p95", "running"), ...medians],
    },
  ];
  return html`<div class="charts" id="charts">${all.map((each) => chart(points, window, each))}</div>`;
}

const MOST_SPARKS = 30;

export function sparkline(points: readonly Point[]): Markup {
  const size = Math.ceil(points.length / MOST_SPARKS) || 1;
  const bars = (tone: string, count: (point: Point) => number): Series => ({
    name: tone,
    tone,
    shape: "bars",
    values: Array.from({ length: Math.ceil(points.length / size) }, (_, index) =>
      sum(points.slice(index * size, (index + 1) * size).map(count)),
    ),
  });
  const good = bars("succeeded", (point) => point.succeeded);
  const bad = bars("dead", (point) => point.retried + point.dead);
  const top = Math.max(1, ...topsOf([good, bad], bad).map(Number));
  const [succeeded, failed] = [good, bad].map(({ values }) => number(sum(values.map(Number))));
  return html`<svg class="spark" viewBox="0 0 ${good.values.length || 1} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${succeeded} succeeded, ${failed} failed">${drawing([good, bad], (count) => count / top)}</svg>`;
}
