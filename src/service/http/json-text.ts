// Parses untrusted JSON, refusing deep nesting, too many values, and numbers that would lose precision.
import { MillraceError, messageOf } from "../../core/errors.ts";
import { endOfString, MOST_PARSED_BYTES, weighsOver } from "../../core/values/json-weight.ts";
import { formatPath } from "../../core/values/path.ts";
import { DEFAULT_BODY_LIMIT } from "./limits.ts";
import { invalidRequest } from "./problems.ts";

// A value may nest 100 levels, and the request around it adds a few. The core applies the exact
// limit.
const MAX_DEPTH = 110;
const STRUCTURE = /["[\]{}]/g;
const END_OF_STRING = /["\\]/g;
// Each piece that is appended to a string costs memory of its own, however short it is.
const PIECES_JOINED = 1024;
// More digits than a double is sure to keep, or an exponent that may overflow one.
const LONG_NUMBER = /\d{16}|\d[eE]\+?\d\d/;
const TOKEN = /["[\]{},]|\d[\d.eE+-]*/g;

/** The memory that one request's JSON may take, which grows with a larger limit. */
export function memoryFor(bodyLimit: number): number {
  return MOST_PARSED_BYTES * Math.max(bodyLimit / DEFAULT_BODY_LIMIT, 1);
}

export function refuseHeavyJson(what: string, texts: readonly string[], memory: number): void {
  if (!weighsOver(texts, memory)) return;
  const message = `${what} has too many objects, arrays and keys to hold in memory. Send less at once, or a reference to the data.`;
  throw new MillraceError("value_too_large", message);
}

/** Gathers JSON as it arrives, refusing it as soon as it is too deep, and then parses it without rounding. */
export class JsonText {
  readonly #what: string;
  readonly #root: string;
  #text = "";
  readonly #pieces: string[] = [];
  #depth = 0;
  #isInString = false;
  /** The last piece ended in a backslash. */
  #isEscaped = false;

  /** In error messages, `what` names the whole text and `root` prefixes a field's path. */
  constructor(what: string, root = "") {
    this.#what = what;
    this.#root = root;
  }

  add(piece: string): this {
    if (piece === "") return this;
    if (this.#pieces.push(piece) === PIECES_JOINED) this.#text += this.#pieces.splice(0).join("");
    let at = this.#isEscaped ? 1 : 0;
    while (at < piece.length) {
      const pattern = this.#isInString ? END_OF_STRING : STRUCTURE;
      pattern.lastIndex = at;
      if (!pattern.test(piece)) break;
      at = pattern.lastIndex;
      const char = piece[at - 1];
      if (char === '"') this.#isInString = !this.#isInString;
      else if (char === "\\") at++;
      else this.#depth += char === "[" || char === "{" ? 1 : -1;
      if (this.#depth > MAX_DEPTH) {
        throw invalidRequest(`${this.#what} is nested more than 100 levels deep. Flatten it.`);
      }
    }
    this.#isEscaped = at > piece.length;
    return this;
  }

  /** Returns `undefined` for blank text. Refuses text whose value would take more than `memory`. */
  parse(memory = Infinity): unknown {
    this.#text += this.#pieces.splice(0).join("");
    const text = this.#text.replace(/^\uFEFF/, "");
    if (text.trim() === "") return undefined;
    refuseHeavyJson(this.#what, [text], memory);
    let value: unknown;
    try {
      value = JSON.parse(text);
    } catch (error) {
      throw invalidRequest(`${this.#what} is not JSON: ${messageOf(error).slice(0, 200)}`);
    }
    const path = LONG_NUMBER.test(text) ? pathToRounded(text) : undefined;
    if (!path) return value;
    const field = formatPath(this.#root, path).replace(/^\./, "") || this.#what;
    throw invalidRequest(`${field} is a number too large to keep exactly. Send it as a string.`);
  }
}

/** The path of the first number in valid JSON that a double cannot keep. */
function pathToRounded(text: string): (string | number)[] | undefined {
  // An index for each open array. For each open object, its key as JSON, or "" before the key.
  const path: (string | number)[] = [];
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const [token] = match;
    const last = path.at(-1);
    if (token === '"') {
      TOKEN.lastIndex = endOfString(text, match.index) + 1;
      if (last === "") path[path.length - 1] = text.slice(match.index, TOKEN.lastIndex);
    } else if (token === ",") path[path.length - 1] = typeof last === "number" ? last + 1 : "";
    else if (token === "[" || token === "{") path.push(token === "[" ? 0 : "");
    else if (token === "]" || token === "}") path.pop();
    else if (isRounded(token))
      return path.map((step) => (typeof step === "number" ? step : JSON.parse(step)));
  }
  return undefined;
}

/** A fraction may be rounded, and so may a number with an exponent, since its writer had a double. */
function isRounded(number: string): boolean {
  if (!Number.isFinite(Number(number))) return true;
  if (number.length < 16 || /e/i.test(number)) return false;
  const [whole] = number.split(".");
  return String(Number(whole)) !== whole;
}
