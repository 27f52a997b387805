export interface Plan {
  jobs: number;
  runs: number;
}

export interface Target {
  measure: string;
  wanted: string;
  found: string;
  isMet: boolean;
}

/** Measures something, prints its tables, and says how it stands against its targets. */
export type Suite = (plan: Plan) => Promise<Target[]>;

export function percentile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]] as [number, number];
  return below + (above - below) * (place % 1);
}

export const median = (values: readonly number[]): number => percentile(values, 0.5);

export const rounded = (value: number): string =>
  value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

/** The median, and the range. */
export function spread(values: readonly number[]): string {
  const [least, most] = [Math.min(...values), Math.max(...values)].map(rounded);
  return rounded(median(values)) + (values.length > 1 ? ` (${least} to ${most})` : "");
}

export function atLeast(measure: string, found: number, wanted: number): Target {
  return { measure, wanted: `${wanted} or more`, found: rounded(found), isMet: found >= wanted };
}

export function atMost(measure: string, found: number, wanted: number): Target {
  return { measure, wanted: `${wanted} or less`, found: rounded(found), isMet: found <= wanted };
}

/** As Markdown. The first row is the heading. */
export function printTable(title: string, rows: readonly (readonly string[])[]): void {
  const [heading = [], ...body] = rows;
  const widths = heading.map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)),
  );
  const line = (cells: readonly string[]): string =>
    `| ${widths.map((width, column) => (cells[column] ?? "").padEnd(width)).join(" | ")} |`;
  const rule = widths.map((width) => "-".repeat(width));
  console.log(`\n${title}\n\n${[heading, rule, ...body].map(line).join("\n")}`);
}
