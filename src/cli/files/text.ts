// Opens a file or stdin and decodes it as text, detecting its encoding.
import { createReadStream } from "node:fs";
import process from "node:process";
import { TextDecoder } from "node:util";
import { show } from "../../core/support/check.ts";
import { CliError, fileError, usageError } from "../failure.ts";

/** A file or stdin. `name` is what error messages call it. */
export interface Source {
  name: string;
  bytes: AsyncIterable<Uint8Array>;
}

export function badFile(name: string, line: number | undefined, problem: string): CliError {
  return new CliError("invalid_file", `${name}${line ? `, line ${line}` : ""}: ${problem}`);
}

/** `"-"` is stdin. */
export function openSource(path: string): Source {
  if (path === "-" && process.stdin.isTTY) throw usageError("Name a file, or pipe one in.");
  const name = path === "-" ? "stdin" : path;
  async function* read(): AsyncGenerator<Uint8Array> {
    try {
      yield* path === "-" ? process.stdin : createReadStream(path);
    } catch (error) {
      throw fileError(error, `read ${name}`);
    }
  }
  return { name, bytes: read() };
}

export async function readAll(path: string): Promise<string> {
  let text = "";
  for await (const piece of decode(openSource(path), {})) text += piece;
  return text;
}

/**
 * Reads ahead by at least `length`. `head` is what was read, and `all` replays it before the rest.
 */
export async function peek<Piece extends { length: number }>(
  pieces: AsyncIterable<Piece>,
  length: number,
): Promise<{ head: Piece[]; isWhole: boolean; all: AsyncIterable<Piece> }> {
  const iterator = pieces[Symbol.asyncIterator]();
  const head: Piece[] = [];
  let size = 0;
  while (size < length) {
    const next = await iterator.next();
    if (next.done) break;
    head.push(next.value);
    size += next.value.length;
  }
  async function* all(): AsyncGenerator<Piece> {
    yield* head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { head, isWhole: size < length, all: all() };
}

// Byte-order marks and file signatures, matched against the first bytes in hex.
const MARKS = { efbbbf: "utf-8", fffe: "utf-16le", feff: "utf-16be" };
const NOT_TEXT: [RegExp, string][] = [
  [/^(504b0304|d0cf11e0)/, 'this is a workbook or a ZIP archive. Save the sheet as "CSV UTF-8".'],
  [/^1f8b/, "this is compressed. Unpack it with gunzip, or pipe it through that."],
  [
    /^53514c69746520666f726d6174203300/,
    "this is a SQLite database. To use one, give it as --store.",
  ],
  [/^(fffe0000|0000feff|000000|..000000)/, "this is UTF-32, or not text. Save it as UTF-8."],
];

export interface TextOptions {
  /** For a file with no byte-order mark. */
  encoding?: string;
  /** Extra advice for the error about a file that is not UTF-8. */
  extraHint?: string;
}

/** The text with no byte-order mark, and with "\n" for every kind of line ending. */
export async function* decode(
  { name, bytes }: Source,
  options: TextOptions,
): AsyncGenerator<string> {
  const { head, all } = await peek(bytes, 16);
  const encoding = encodingOf(Buffer.concat(head).subarray(0, 16).toString("hex"), name, options);
  const strict = new TextDecoder(encoding, { fatal: true });
  // Decodes the same bytes, to locate the line on which the strict decoder fails.
  const lenient = new TextDecoder(encoding);
  let line = 1;
  let held = "";
  let isAtStart = true;
  const next = (chunk?: Uint8Array): string => {
    const stream = chunk !== undefined;
    let text = held + lenient.decode(chunk, { stream });
    if (isAtStart) text = text.replace(/^\uFEFF+/, "");
    isAtStart &&= text === "";
    // The rest of a line ending may be in the next chunk. DOS tools end a file with Ctrl-Z.
    let end = text.length;
    while (text[end - 1] === "\r" || text[end - 1] === "\x1a") end--;
    held = text.slice(end);
    text = text.slice(0, end).replace(/\r\r?\n|\r/g, "\n");
    const lineOf = (mark: string): number => line + countLines(text.slice(0, text.indexOf(mark)));
    try {
      strict.decode(chunk, { stream });
    } catch {
      const hint = `Save the file as UTF-8${options.extraHint ?? ""}.`;
      throw badFile(name, lineOf("\uFFFD"), `this is not ${encoding.toUpperCase()} text. ${hint}`);
    }
    if (text.includes("\0")) {
      throw badFile(
        name,
        lineOf("\0"),
        "there is a NUL byte, so this is not text. Save the file as UTF-8.",
      );
    }
    line += countLines(text);
    return text;
  };
  for await (const chunk of all) yield next(chunk);
  yield next();
}

function encodingOf(start: string, name: string, { encoding }: TextOptions): string {
  const [, problem] = NOT_TEXT.find(([pattern]) => pattern.test(start)) ?? [];
  if (problem) throw badFile(name, undefined, problem);
  const [, marked] = Object.entries(MARKS).find(([mark]) => start.startsWith(mark)) ?? [];
  if (marked) return marked;
  try {
    if (encoding !== undefined) return new TextDecoder(encoding).encoding;
  } catch {
    throw usageError(
      `There is no encoding ${show(encoding)}. Try windows-1252, macintosh or shift_jis.`,
    );
  }
  // In UTF-16 with no mark, every other byte of ASCII is zero.
  if (/^(....)*..00/.test(start)) return "utf-16le";
  return /^(....)*00/.test(start) ? "utf-16be" : "utf-8";
}

export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
