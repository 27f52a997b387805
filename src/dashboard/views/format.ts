import { DAY, HOUR, MINUTE, SECOND } from "../../support/duration.ts";

// toLocaleString() is slow enough to matter on a Worker, for a page of charts.
export const number = (value: number): string =>
  value < 10
    ? String(Math.round(value * 10) / 10)
    : String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ",");

export const counted = (count: number, noun: string, plural = `${noun}s`): string =>
  `${number(count)} ${count === 1 ? noun : plural}`;

const UNITS = [
  ["d", DAY],
  ["h", HOUR],
  ["m", MINUTE],
  ["s", SECOND],
] as const;

/** A length of time, in at most two units. */
export function span(ms: number): string {
  if (ms < SECOND) return `${Math.round(Math.max(0, ms))}ms`;
  if (ms < 10 * SECOND) return `${number(ms / SECOND)}s`;
  const index = UNITS.findIndex(([, size]) => ms >= size);
  const [unit, size] = UNITS[index] as (typeof UNITS)[number];
  const [lesser, part] = UNITS[index + 1] ?? ["", size];
  const rest = ms < 10 * size ? Math.floor((ms % size) / part) : 0;
  return `${number(Math.floor(ms / size))}${unit}${rest > 0 ? ` ${rest}${lesser}` : ""}`;
}

export function relative(time: string, now: number): string {
  const ahead = Date.parse(time) - now;
  if (Math.abs(ahead) < SECOND) return "just now";
  const length = span(Math.trunc(Math.abs(ahead) / SECOND) * SECOND);
  return ahead > 0 ? `in ${length}` : `${length} ago`;
}

export const utc = (time: string): string => `${time.replace("T", " ").replace(/\..*/, "")} UTC`;

export const clip = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length).replace(/[\ud800-\udbff]$/, "")}…` : text;

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

// Indenting a large and deep value could make it a hundred times larger.
const LARGEST_INDENTED = 50_000;

export function jsonText(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > LARGEST_INDENTED ? text : JSON.stringify(value, null, 2);
}

export const errorLine = (error: { name: string; message: string }): string =>
  error.name === "Error" ? error.message : `${error.name}: ${error.message}`;
