import { parse } from "csv-parse/sync";
import { show } from "../../support/check.ts";
import { badFile, countLines } from "./text.ts";

export interface CsvOptions {
  delimiter?: string;
  headerLine?: number;
}

/** Where a table starts, and how its cells are set apart. */
export interface Layout extends Required<CsvOptions> {
  /** The header has a space after its delimiters, so such spaces are not data. */
  isSpaced: boolean;
  /** The first line of text above the header. */
  title: Row | undefined;
}

export interface Row {
  line: number;
  cells: string[];
}

const DELIMITERS = [",", ";", "\t", "|"];
const ADDRESS = /^(\S+@\S+\.\w+|https?:\/\/\S+)$/;
const NUMBER_OR_DATE = /^[-+]?\d[\d.,:/TZ -]*$/;
const FIELD_NAME = /^[a-z]\w*$/;

export const isFilled = (cell: string): boolean => cell.trim() !== "";
const lengthOf = ({ cells }: Row): number => cells.findLastIndex(isFilled) + 1;
const HEADER_CURE = "Give the line of the column names with --header-line";

/** Works it out from the start of the file, and refuses to guess where a wrong guess would go unseen. */
export function findLayout(sample: string, name: string, given: CsvOptions): Layout {
  const declared = /^"?sep=(.)"?[,;\t ]*\n/i.exec(sample)?.[1];
  const firstLine = given.headerLine ?? (declared ? 2 : 1);
  const text = sample
    .split("\n")
    .slice(firstLine - 1)
    .join("\n");
  const read = (delimiter: string): Row[] => rowsOf(text, delimiter, firstLine);
  const known = given.delimiter ?? declared;
  const delimiter = known ?? findDelimiter(read, name);
  const rows = read(delimiter);
  const header = given.headerLine ? rows[0] : findHeader(rows, name);
  const names = header?.cells.slice(1).filter(isFilled) ?? [];
  return {
    delimiter,
    headerLine: header?.line ?? firstLine,
    isSpaced: names.length > 0 && names.every((cell) => cell.startsWith(" ")),
    title: header === rows[0] ? undefined : rows[0],
  };
}

function rowsOf(text: string, delimiter: string, firstLine: number): Row[] {
  const relaxed = { relax_column_count: true, relax_quotes: true, skip_records_with_error: true };
  let next = firstLine;
  // Quotes after a space open a cell only when spaces are trimmed, which would hide the spaces.
  const quotable = text.replaceAll(`${delimiter} "`, `${delimiter}" `);
  const rows = parse(quotable, { delimiter, record_delimiter: "\n", to: 500, ...relaxed }).map(
    (cells) => {
      const line = next;
      next += countLines(cells.join("")) + 1;
      return { line, cells };
    },
  );
  return rows.filter(({ cells }) => cells.some(isFilled));
}

/** The most common number of cells, or the larger of two, and the share of rows that have it. */
function shapeOf(rows: Row[]): { width: number; share: number } {
  const counts = new Map<number, number>();
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  const [[width, count] = [1, 0]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, share: count / (rows.length || 1) };
}

function findDelimiter(read: (delimiter: string) => Row[], name: string): string {
  const [best, second] = DELIMITERS.map((delimiter) => {
    const rows = read(delimiter);
    // A quote that is left in a cell is a sign that the cell was cut in the wrong place.
    const strays = rows.filter(({ cells }) => cells.some((cell) => /^"|"$/.test(cell))).length;
    return { delimiter, rows, strays, ...shapeOf(rows) };
  })
    .filter(({ width }) => width > 1)
    .sort((a, b) => b.share - a.share || a.strays - b.strays || b.width - a.width);
  if (!best) return DELIMITERS.find((each) => (read(each)[0]?.cells.length ?? 0) > 1) ?? ",";
  const isTie =
    best.share === second?.share && best.strays === second.strays && best.width === second.width;
  if (!isTie) return best.delimiter;
  const problem = `cells could be set apart by ${show(best.delimiter)} or by ${show(second.delimiter)}. Say which with --delimiter.`;
  throw badFile(name, best.rows[0]?.line, problem);
}

function findHeader(rows: Row[], name: string): Row | undefined {
  const [first] = rows;
  if (!first) return undefined;
  const width = Math.min(shapeOf(rows).width, Math.max(...rows.map(lengthOf)));
  const header = rows[titlesAbove(rows, width)] as Row;
  const above = rows[rows.indexOf(header) - 1];
  const mayBeOneColumn = above?.cells.length === 1 && FIELD_NAME.test(above.cells[0] as string);
  if (mayBeOneColumn && above.line === header.line - 1) {
    throw badFile(
      name,
      above.line,
      `this could be a title, or the name of the only column. ${HEADER_CURE}, and quote any cell that holds a delimiter.`,
    );
  }
  if (lengthOf(header) === 1 && mayBeTitle(header, rows.slice(rows.indexOf(header) + 1))) {
    throw badFile(
      name,
      header.line,
      `this could be a title, or the name of the only column. ${HEADER_CURE}.`,
    );
  }
  const cells = header.cells.map((cell) => cell.trim());
  const datum = cells.find(
    (cell, index) => ADDRESS.test(cell) || (index === 0 && NUMBER_OR_DATE.test(cell)),
  );
  if (datum === undefined) return header;
  const problem = `${show(datum)} looks like data, and not a column's name. Add a row of names above it, or confirm it with --header-line ${header.line}.`;
  throw badFile(name, header.line, problem);
}

/** A title is one cell above a wider table, or any narrower text that a blank line parts from the table. */
function titlesAbove(rows: Row[], width: number): number {
  const firstWide = rows.findIndex((row) => lengthOf(row) >= width);
  if (firstWide === 0) return 0;
  const isParted = (rows[firstWide] as Row).line - (rows[firstWide - 1] as Row).line > 1;
  return isParted ? firstWide : rows.findIndex((row) => lengthOf(row) > 1);
}

/** Over a single column, only its words and the row under it can give a title away. */
function mayBeTitle({ line, cells: [text = ""] }: Row, [next, third]: Row[]): boolean {
  if (next && /[#:`]|\b\d{4}\b/.test(text)) return true;
  const under = next?.cells[0]?.trim() ?? "";
  if (!next || !third || !/^\p{L}[\p{L} _]*$/u.test(under)) return false;
  const isParted = next.line - line > 1 && third.line - next.line === 1;
  return (
    text.trim().split(/\s+/).length > 2 ||
    ADDRESS.test(third.cells[0] ?? "") ||
    (isParted && !FIELD_NAME.test(text))
  );
}
