// The vertical scales of the charts.
import { DAY, HOUR, MINUTE, SECOND } from "../../../core/support/duration.ts";

export interface Scale {
  /** Top, middle and bottom. */
  ticks: readonly [number, number, number];
  /** From 0 at the bottom to 1 at the top. */
  heightOf(value: number): number;
}

export function countScale(most: number): Scale {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 1)));
  const top = ([1, 2, 3, 4, 6, 8].find((times) => times * power >= most) ?? 10) * power;
  return { ticks: [top, top / 2, 0], heightOf: (value) => value / top };
}

const TIME_TICKS: Scale["ticks"][] = [
  [100, 10, 1],
  [SECOND, 30, 1],
  [10 * SECOND, 300, 10],
  [MINUTE, SECOND, 15],
  [10 * MINUTE, 5 * SECOND, 40],
  [HOUR, 20 * SECOND, 100],
  [DAY, MINUTE, 40],
];

/** Logarithmic, since a wait of minutes would flatten runs of milliseconds. */
export function timeScale(most: number): Scale {
  const ticks = TIME_TICKS.find(([top]) => top >= most) ?? [most, Math.sqrt(most * SECOND), SECOND];
  const [top, , bottom] = ticks;
  const heightOf = (value: number): number =>
    Math.log(Math.max(value, bottom) / bottom) / Math.log(top / bottom);
  return { ticks, heightOf };
}
