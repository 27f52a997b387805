import { DAY, HOUR, MINUTE, SECOND } from "../support/duration.ts";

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

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

export function inBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}
