import { messageOf } from "../../core/errors.ts";
import { JsonText } from "../../service/http/json-text.ts";
import { LONGEST_SPAN, type TextSpan } from "./lines.ts";
import { badFile, countLines } from "./text.ts";

/** Refuses numbers that would be rounded, and names the line of a fault. */
export function parseJson({ line, text }: TextSpan, name: string, hint = ""): unknown {
  try {
    return new JsonText("this", "input").add(text).parse();
  } catch (error) {
    const message = messageOf(error);
    const at = Number(/ at position (\d+)/.exec(message)?.[1] ?? 0);
    const problem = message.replace(
      /( in JSON)? at position \d+.*|, (\.\.\.)?".*is not valid JSON/s,
      "",
    );
    const isSyntax = problem.startsWith("this is not JSON");
    throw badFile(
      name,
      line + countLines(text.slice(0, at)),
      isSyntax ? `${problem}.${hint}` : problem,
    );
  }
}

type ScanState = "start" | "opened" | "afterItem" | "afterComma" | "closed" | "series";

const MARK = /[^\s]/g;
const STRUCTURE = /["[\]{}]/g;
const END_OF_STRING = /["\\\n]/g;
const END_OF_WORD = /[\s,\]]/g;

/**
 * Splits streamed JSON into items: the elements of one array, or a series of top-level values. It
 * only finds where each item ends; `parseJson` validates it.
 */
export class JsonItems {
  readonly #name: string;
  #state: ScanState = "start";
  #line = 1;
  #item: TextSpan | undefined;
  #depth = 0;
  #isInString = false;
  #isEscaped = false;

  constructor(name: string) {
    this.#name = name;
  }

  *add(piece: string): Generator<TextSpan> {
    for (let at = 0; at < piece.length; ) {
      const from = at;
      const item = this.#item;
      at = item ? this.#within(piece, at) : this.#between(piece, at);
      if (!item) continue;
      item.text += piece.slice(from, at);
      if (item.text.length > LONGEST_SPAN)
        this.#refuse("this item is over 32 MiB long.", item.line);
      if (this.#item) continue;
      this.#line += countLines(item.text);
      yield item;
    }
  }

  *end(): Generator<TextSpan> {
    if (this.#item) yield this.#item;
    if (["start", "closed", "series"].includes(this.#state)) return;
    this.#refuse('the list has no closing "]". The file seems to have been cut short.');
  }

  #between(piece: string, from: number): number {
    const at = find(MARK, piece, from);
    this.#line += countLines(piece.slice(from, at));
    const char = piece[at];
    const state = this.#state;
    if (char === undefined) return at;
    if (char === "/" || char === "#") this.#refuse("JSON has no comments. Remove this one.");
    if (state === "closed") {
      this.#refuse(
        "there is more after the list's end. For one job on each line, add --format jsonl.",
      );
    }
    if (char === "]" && state === "afterComma")
      this.#refuse('JSON allows no comma before "]". Remove it.');
    if (char === "[" && state === "start") this.#state = "opened";
    else if (char === "]" && (state === "opened" || state === "afterItem")) this.#state = "closed";
    else if (char === "," && state === "afterItem") this.#state = "afterComma";
    else if (state === "afterItem") this.#refuse('a comma or "]" is missing before this.');
    else if (",]}".includes(char)) this.#refuse(`a value should stand where this "${char}" is.`);
    else {
      this.#state = state === "start" || state === "series" ? "series" : "afterItem";
      this.#item = { line: this.#line, text: char };
      this.#isInString = char === '"';
      this.#depth = char === "[" || char === "{" ? 1 : 0;
    }
    return at + 1;
  }

  #within(piece: string, from: number): number {
    if (this.#isEscaped) {
      this.#isEscaped = false;
      return from + 1;
    }
    const isWord = this.#depth === 0 && !this.#isInString;
    const at = find(
      isWord ? END_OF_WORD : this.#isInString ? END_OF_STRING : STRUCTURE,
      piece,
      from,
    );
    const char = piece[at];
    if (char === undefined) return at;
    if (char === "\\") this.#isEscaped = true;
    else if (char === '"') this.#isInString = !this.#isInString;
    else this.#depth += char === "[" || char === "{" ? 1 : -1;
    // A JSON string cannot contain a line break, so end the item there and let the parser refuse
    // it.
    if (isWord || char === "\n" || (this.#depth === 0 && !this.#isInString)) this.#item = undefined;
    return isWord ? at : at + 1;
  }

  #refuse(problem: string, line = this.#line): never {
    throw badFile(this.#name, line, problem);
  }
}

function find(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(text) ? pattern.lastIndex - 1 : text.length;
}
