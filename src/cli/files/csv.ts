import { pipeline, Readable } from "node:stream";
import { CsvError, parse } from "csv-parse";
import { show } from "../../core/support/check.ts";
import { counted } from "../../core/support/words.ts";
import { type CsvRow, isFilled } from "./csv-header.ts";
import { type CsvLayout, type CsvOptions, findLayout } from "./csv-layout.ts";
import { LONGEST_SPAN } from "./lines.ts";
import { badFile, countLines, peek } from "./text.ts";

const SAMPLE_LENGTH = 256 * 1024;
const TOTAL = /^((grand |sub-?)?totals?|sum):?$/i;
const AMOUNT = /^[^\p{L}]*\d[^\p{L}]*$/u;
const UNIT = /^([\p{Sc}%]|\(\D{1,10}\)|\[[\p{L}\p{Sc}%/]{1,10}\]|kg|km|cm|mm|ms|USD|EUR|GBP)$/u;
const QUOTING = 'Put the whole cell in quotes, and write each quote inside it as "".';
const PROBLEMS: Record<string, string> = {
  CSV_QUOTE_NOT_CLOSED: `a quote is opened and never closed. ${QUOTING}`,
  CSV_MAX_RECORD_SIZE: "this row is over 32 MiB long. Is a quote left open?",
};

/** An object for each row, whose values are all strings. */
export async function* readCsv(
  pieces: AsyncIterable<string>,
  name: string,
  options: CsvOptions & { note(text: string): void },
): AsyncGenerator<{ line: number; input: Record<string, string> }> {
  const { head, isWhole, all } = await peek(pieces, SAMPLE_LENGTH);
  const start = head.join("");
  const layout = findLayout(
    isWhole ? start : start.slice(0, start.lastIndexOf("\n")),
    name,
    options,
  );
  let names: string[] | undefined;
  let header: CsvRow | undefined;
  for await (const row of readRows(all, name, layout)) {
    if (!row.cells.some(isFilled)) continue;
    if (names) {
      if (options.headerLine === undefined) refuseNonDataRow(row, header as CsvRow, name);
      yield { line: row.line, input: toInput(row, names, name) };
      continue;
    }
    names = namesIn(row, name);
    header = row;
    if (layout.title) {
      options.note(
        `${name}: took ${show(layout.title.cells[0])} for a title, and line ${row.line} for the column names.`,
      );
    }
  }
}

async function* readRows(
  pieces: AsyncIterable<string>,
  name: string,
  layout: CsvLayout,
): AsyncGenerator<CsvRow> {
  let next = layout.headerLine;
  const parser = parse({
    delimiter: layout.delimiter,
    record_delimiter: "\n",
    ltrim: layout.isSpaced,
    relax_column_count: true,
    max_record_size: LONGEST_SPAN,
    on_record(cells) {
      const line = next;
      next += countLines(cells.join("")) + 1;
      return { line, cells } as never;
    },
  });
  try {
    // The callback can ignore errors: iterating the parser throws them.
    yield* pipeline(Readable.from(from(layout.headerLine, pieces)), parser, () => {});
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw badFile(
      name,
      next,
      PROBLEMS[error.code] ?? `a quote stands in the middle of a cell. ${QUOTING}`,
    );
  }
}

// Drops the lines above the header before parsing, since a title's quotes may not be valid CSV.
async function* from(firstLine: number, pieces: AsyncIterable<string>): AsyncGenerator<string> {
  let left = firstLine - 1;
  for await (const piece of pieces) {
    if (left <= 0) yield piece;
    else {
      const lines = piece.split("\n");
      yield lines.slice(left).join("\n");
      left -= lines.length - 1;
    }
  }
}

function namesIn({ line, cells }: CsvRow, name: string): string[] {
  const names = cells.map((cell) => cell.trim());
  const twice = names.find((each, index) => each !== "" && names.indexOf(each) < index);
  if (twice === undefined) return names.slice(0, names.findLastIndex(isFilled) + 1);
  throw badFile(name, line, `two columns are named ${show(twice)}. Rename one.`);
}

/** Refuses repeated headers and rows of totals or units, which would otherwise become jobs. */
function refuseNonDataRow({ line, cells }: CsvRow, header: CsvRow, name: string): void {
  if (cells.length < 2) return;
  const filled = cells.filter(isFilled).map((cell) => cell.trim());
  const [first = "", ...others] = filled;
  const kind = cells.every((cell, index) => cell.trim() === header.cells[index]?.trim())
    ? "the column names again"
    : TOTAL.test(first) && others.length > 0 && others.every((cell) => AMOUNT.test(cell))
      ? "a row of totals"
      : line === header.line + 1 && filled.every((cell) => UNIT.test(cell)) && "a row of units";
  if (!kind) return;
  throw badFile(
    name,
    line,
    `this looks like ${kind}. Remove it, or have every row taken as a job with --header-line ${header.line}.`,
  );
}

function toInput({ line, cells }: CsvRow, names: string[], name: string): Record<string, string> {
  const unnamed = cells.findIndex((cell, index) => !names[index] && isFilled(cell));
  if (cells.length >= names.length && unnamed < 0) {
    return Object.fromEntries(
      names.flatMap((column, index) => (column ? [[column, cells[index] as string]] : [])),
    );
  }
  if (unnamed >= 0 && unnamed < names.length) {
    throw badFile(
      name,
      line,
      `column ${unnamed + 1} holds ${show(cells[unnamed])}, but has no name. Name it, or remove it.`,
    );
  }
  const hint =
    unnamed < 0
      ? "Complete the row, or remove it"
      : "Quote any cell that holds a delimiter, or give --header-line if a title was taken for the names";
  const columns = `${counted(names.length, "column")} (${show(names.join(", "))})`;
  throw badFile(
    name,
    line,
    `this row has ${counted(cells.length, "cell")}, and the header has ${columns}. ${hint}.`,
  );
}
