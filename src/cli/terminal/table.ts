import process from "node:process";
import stringWidth from "string-width";
import { number } from "../../core/support/words.ts";
import { safeText } from "./safe-text.ts";
import { type Line, type Part, textOf, toned } from "./terminal.ts";

/** Numbers are right-aligned. A column whose cells are all blank is omitted. */
export type TableCell = Part | number;

const GAP = "  ";
// Wide enough for any id, which has to stay whole to be copied.
const WIDEST_CELL = 96;
const NARROWEST_LAST_COLUMN = 16;

export function table(headings: string[], rows: TableCell[][]): Line[] {
  const columns = headings
    .map((heading, index) => ({ heading, cells: rows.map((row) => row[index] ?? "") }))
    .filter(({ cells }) => cells.some((cell) => cell !== ""));
  const lines: Part[][] = Array.from({ length: rows.length + 1 }, () => []);
  let room = process.stdout.columns || Infinity;
  for (const [index, { heading, cells }] of columns.entries()) {
    const isLast = index === columns.length - 1;
    const most = Math.min(isLast ? Math.max(room, NARROWEST_LAST_COLUMN) : Infinity, WIDEST_CELL);
    const parts = [toned("bold", heading), ...cells].map((cell) => shorten(cell, most));
    const widths = parts.map((part) => stringWidth(textOf(part)));
    const width = widths.reduce((a, b) => Math.max(a, b));
    const isNumeric = cells.some((cell) => typeof cell === "number");
    parts.forEach((part, row) => {
      const padding = " ".repeat(width - (widths[row] as number));
      lines[row]?.push(...(isNumeric ? [padding, part] : [part, padding]), GAP);
    });
    room -= width + GAP.length;
  }
  return lines.map((parts) =>
    parts.slice(0, parts.findLastIndex((part) => textOf(part).trim()) + 1),
  );
}

function shorten(cell: TableCell, most: number): Part {
  if (typeof cell === "number") return toned(cell === 0 ? "dim" : undefined, number(cell));
  const whole = safeText(textOf(cell).slice(0, 4 * WIDEST_CELL));
  const chars = Array.from(whole).slice(0, most + 1);
  const isCut = chars.join("").length < textOf(cell).length || stringWidth(whole) > most;
  while (isCut && stringWidth(chars.join("")) >= most) chars.pop();
  return toned(
    typeof cell === "string" ? undefined : cell.tone,
    isCut ? `${chars.join("")}…` : whole,
  );
}

/** Names and values, one pair to a line. Those with no value are left out. */
export function facts(pairs: [name: string, value: Line | null | undefined | false][]): Line[] {
  const given = pairs.filter(([, value]) => value);
  const width = Math.max(...given.map(([name]) => name.length));
  return given.map(([name, value]) =>
    [toned("dim", name.padEnd(width) + GAP), value as Line].flat(),
  );
}

/** Breaks prose to fit a terminal, with each line indented. A quoted command stays whole, to be copied. */
export function paragraph(text: string, indent: string): string[] {
  const width = process.stdout.columns || Infinity;
  const lines: string[] = [];
  for (const word of text.match(/(?:"[^"]*"|\S)+/g) ?? []) {
    const hasRoom = (lines.at(-1)?.length ?? Infinity) + word.length + 1 < width;
    lines.push(hasRoom ? `${lines.pop()} ${word}` : indent + word);
  }
  return lines;
}
