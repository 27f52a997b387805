import { invalidOption } from "./check.ts";

/** Milliseconds, or text such as `"500ms"`, `"30s"`, `"5m"`, `"1h30m"`, `"3d"` or `"2w"`. */
export type Duration = number | string;

export const SECOND = 1000;
export const MINUTE = 60_000;
export const HOUR = 3_600_000;
export const DAY = 86_400_000;

const UNITS = { w: 604_800_000, d: DAY, h: HOUR, m: MINUTE, s: SECOND, ms: 1 } as const;
const WHOLE = /^(?:\d+(?:\.\d+)? ?(?:ms|[smhdw]) ?)+$/;
const PART = /([\d.]+) ?(ms|[smhdw])/g;
// `WHOLE` takes memory for each part that it matches.
const LONGEST_TEXT = 1000;
const HUNDRED_YEARS = 3_155_760_000_000;

export function parseDuration(value: unknown, what: string, min = 0): number {
  const ms = typeof value === "string" ? sumParts(value) : value;
  if (typeof ms !== "number" || Number.isNaN(ms)) {
    throw invalidOption(
      what,
      'milliseconds or a duration such as "30s", "5m", "2h" or "3d"',
      value,
    );
  }
  if (ms < min || ms > HUNDRED_YEARS) {
    throw invalidOption(what, `between ${min} ms and 100 years`, value);
  }
  return Math.round(ms);
}

export function parseOptionalDuration(value: unknown, what: string, min = 0): number | undefined {
  return value === undefined ? undefined : parseDuration(value, what, min);
}

function sumParts(text: string): number {
  if (text.length > LONGEST_TEXT || !WHOLE.test(text)) return Number.NaN;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(PART)) {
    total += Number(amount) * UNITS[unit as keyof typeof UNITS];
  }
  return total;
}

export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => ms > 0 && ms % size === 0) ?? [];
  return size ? `${ms / size}${unit}` : `${ms}ms`;
}
