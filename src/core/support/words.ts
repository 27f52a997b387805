// Formats numbers, sizes and times for people to read.
import { DAY, HOUR, MINUTE, SECOND } from "./duration.ts";

const UNITS = Object.entries({ d: DAY, h: HOUR, m: MINUTE, s: SECOND });

/** A length of time in its two largest units, such as "2h 5m". */
export function roughly(ms: number): string {
  const index = UNITS.findIndex(([, size]) => ms >= size);
  const [unit, size] = UNITS[index] ?? ["ms", 1];
  const [smaller, smallerSize] = UNITS[index + 1] ?? [];
  const rest =
    index >= 0 && smallerSize && ms < 10 * size ? Math.floor((ms % size) / smallerSize) : 0;
  return `${Math.floor(ms / size)}${unit}${rest > 0 ? ` ${rest}${smaller}` : ""}`;
}

/** Such as "5m ago" or "in 2h". */
export function relative(time: string, now: number): string {
  const ahead = Date.parse(time) - now;
  if (Math.abs(ahead) < SECOND) return "just now";
  return ahead > 0 ? `in ${roughly(ahead)}` : `${roughly(-ahead)} ago`;
}

// toLocaleString() is slow enough to matter on a Worker, for a page of charts.
export function number(value: number): string {
  return value < 10
    ? String(Math.round(value * 10) / 10)
    : String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${number(count)} ${count === 1 ? noun : plural}`;
}

export function inBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export const clip = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length).replace(/[\ud800-\udbff]$/, "")}…` : text;
