import { SECOND } from "../../core/support/duration.ts";
import { number, roughly } from "../../core/support/words.ts";

/** A length of time, to a tenth of a second while that matters. */
export function span(ms: number): string {
  if (ms < SECOND) return `${Math.round(Math.max(0, ms))}ms`;
  return ms < 10 * SECOND ? `${number(ms / SECOND)}s` : roughly(ms);
}

export const utc = (time: string): string => `${time.replace("T", " ").replace(/\..*|Z$/, "")} UTC`;

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

// Indenting a large and deep value could make it a hundred times larger.
const LARGEST_INDENTED = 50_000;

export function jsonText(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > LARGEST_INDENTED ? text : JSON.stringify(value, null, 2);
}

export const errorLine = (error: { name: string; message: string }): string =>
  error.name === "Error" ? error.message : `${error.name}: ${error.message}`;
