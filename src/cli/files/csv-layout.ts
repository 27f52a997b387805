// Detects a CSV file's delimiter and header line.
import { parse } from "csv-parse/sync";
import { show } from "../../core/support/check.ts";
import { type CsvRow, findHeader, isFilled } from "./csv-header.ts";
import { badFile, countLines } from "./text.ts";

export interface CsvOptions {
  delimiter?: string;
  headerLine?: number;
}

/** Where the table starts, and how its cells are delimited. */
export interface CsvLayout extends Required<CsvOptions> {
  /** The header has a space after its delimiters, so such spaces are not data. */
  isSpaced: boolean;
  /** The first line of text above the header. */
  title: CsvRow | undefined;
}

const DELIMITERS = [",", ";", "\t", "|"];

/** Infers the layout from the start of the file. Throws where a wrong guess would go unnoticed. */
export function findLayout(sample: string, name: string, given: CsvOptions): CsvLayout {
  const declared = /^"?sep=(.)"?[,;\t ]*\n/i.exec(sample)?.[1];
  const firstLine = given.headerLine ?? (declared ? 2 : 1);
  const text = sample
    .split("\n")
    .slice(firstLine - 1)
    .join("\n");
  const read = (delimiter: string): CsvRow[] => rowsOf(text, delimiter, firstLine);
  const known = given.delimiter ?? declared;
  const delimiter = known ?? findDelimiter(read, name);
  const rows = read(delimiter);
  const header = given.headerLine ? rows[0] : findHeader(rows, shapeOf(rows).width, name);
  const names = header?.cells.slice(1).filter(isFilled) ?? [];
  return {
    delimiter,
    headerLine: header?.line ?? firstLine,
    isSpaced: names.length > 0 && names.every((cell) => cell.startsWith(" ")),
    title: header === rows[0] ? undefined : rows[0],
  };
}

function rowsOf(text: string, delimiter: string, firstLine: number): CsvRow[] {
  const relaxed = { relax_column_count: true, relax_quotes: true, skip_records_with_error: true };
  let next = firstLine;
  // The parser accepts a quote after a space only if it trims spaces, but `isSpaced` needs to see
  // them. So move the space inside the quote.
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

/** The most common row width (the larger on a tie), and the share of rows that have it. */
function shapeOf(rows: CsvRow[]): { width: number; share: number } {
  const counts = new Map<number, number>();
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  const [[width, count] = [1, 0]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, share: count / (rows.length || 1) };
}

function findDelimiter(read: (delimiter: string) => CsvRow[], name: string): string {
  const [best, second] = DELIMITERS.map((delimiter) => {
    const rows = read(delimiter);
    // A leftover quote suggests that this delimiter split the cell in the wrong place.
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
