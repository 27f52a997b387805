// Finds a CSV file's header row, skipping titles above it and refusing ambiguous files.
import { show } from "../../core/support/check.ts";
import { badFile } from "./text.ts";

export interface CsvRow {
  line: number;
  cells: string[];
}

const ADDRESS = /^(\S+@\S+\.\w+|https?:\/\/\S+)$/;
const NUMBER_OR_DATE = /^[-+]?\d[\d.,:/TZ -]*$/;
const FIELD_NAME = /^[a-z]\w*$/;
const USUAL_NAME = /^(id|name|e-?mail|to|url|text|title|user|key|value)$/i;

export const isFilled = (cell: string): boolean => cell.trim() !== "";
const lengthOf = ({ cells }: CsvRow): number => cells.findLastIndex(isFilled) + 1;
const HEADER_HINT = "Give the line of the column names with --header-line";

/** `usualWidth` is the number of cells that most rows have. */
export function findHeader(rows: CsvRow[], usualWidth: number, name: string): CsvRow | undefined {
  const [first] = rows;
  if (!first) return undefined;
  const width = Math.min(usualWidth, Math.max(...rows.map(lengthOf)));
  const header = rows[titlesAbove(rows, width)] as CsvRow;
  const above = rows[rows.indexOf(header) - 1];
  const mayBeOneColumn = above?.cells.length === 1 && FIELD_NAME.test(above.cells[0] as string);
  if (mayBeOneColumn && above.line === header.line - 1) {
    throw badFile(
      name,
      above.line,
      `this could be a title, or the name of the only column. ${HEADER_HINT}, and quote any cell that holds a delimiter.`,
    );
  }
  if (lengthOf(header) === 1 && mayBeTitle(header, rows.slice(rows.indexOf(header) + 1))) {
    throw badFile(
      name,
      header.line,
      `this could be a title, or the name of the only column. ${HEADER_HINT}.`,
    );
  }
  const [next, ...rest] = rows.slice(rows.indexOf(header) + 1);
  if (next && mayBeHeader(next, header, rest)) {
    throw badFile(
      name,
      header.line,
      `this could be a title, with the column names on line ${next.line}. ${HEADER_HINT}.`,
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

/**
 * Counts the title rows. A title is one cell above a wider table, or any narrower text separated
 * from the table by a blank line.
 */
function titlesAbove(rows: CsvRow[], width: number): number {
  const firstWide = rows.findIndex((row) => lengthOf(row) >= width);
  if (firstWide === 0) return 0;
  const isParted = (rows[firstWide] as CsvRow).line - (rows[firstWide - 1] as CsvRow).line > 1;
  return isParted ? firstWide : rows.findIndex((row) => lengthOf(row) > 1);
}

/**
 * In a one-column file width is no clue, so a title is detected by its wording and the rows below
 * it.
 */
function mayBeTitle({ line, cells: [text = ""] }: CsvRow, [next, third]: CsvRow[]): boolean {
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

/**
 * Detects a header below a full-width title: it has common column names, or words above columns of
 * data.
 */
function mayBeHeader({ cells }: CsvRow, above: CsvRow, below: CsvRow[]): boolean {
  const hasUsualName = (row: string[]): boolean => row.some((cell) => USUAL_NAME.test(cell.trim()));
  const isAllWords = cells.every((cell) => /^\p{L}[\p{L}\d _-]*$/u.test(cell.trim()));
  const isAboveProse = above.cells.some((cell) => isFilled(cell) && !FIELD_NAME.test(cell.trim()));
  if (!isAllWords || !isAboveProse || hasUsualName(above.cells) || below.length === 0) return false;
  const isData = (cell = ""): boolean => NUMBER_OR_DATE.test(cell) || ADDRESS.test(cell);
  return (
    hasUsualName(cells) || cells.some((_, index) => below.every((row) => isData(row.cells[index])))
  );
}
