// Parses untrusted JSON, refusing deep nesting and numbers that would lose precision.
import { messageOf } from "../../core/errors.ts";
import { formatPath } from "../../core/values/path.ts";
import { invalidRequest } from "./problems.ts";

// A value may nest 100 levels, and the request around it adds a few. The core applies the exact
// limit.
const MAX_DEPTH = 110;
const STRUCTURE = /["[\]{}]/g;
const END_OF_STRING = /["\\]/g;
// More digits than a double is sure to keep, or an exponent that may overflow one.
const LONG_NUMBER = /(?<=^|[\s:,[])-?(\d{16,})(?:\.\d+)?(?![\d.eE])|\d[eE]\+?\d{2}/g;

/** Gathers JSON as it arrives, refusing it as soon as it is too deep, and then parses it without rounding. */
export class JsonText {
  readonly #what: string;
  readonly #root: string;
  #text = "";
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
    this.#text += piece;
    if (piece === "") return this;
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

  /** Returns `undefined` for blank text. */
  parse(): unknown {
    const text = this.#text.replace(/^\uFEFF/, "");
    if (text.trim() === "") return undefined;
    let value: unknown;
    try {
      value = JSON.parse(text);
    } catch (error) {
      throw invalidRequest(`${this.#what} is not JSON: ${messageOf(error).slice(0, 200)}`);
    }
    this.#refuseRounding(text);
    return value;
  }

  // To name the field of a number that would be rounded, append "e999" to it, parse again and look
  // for Infinity. The edit is harmless inside a string.
  #refuseRounding(text: string): void {
    let isSuspect = false;
    const marked = text.replace(LONG_NUMBER, (number, digits?: string) => {
      const isKept = digits !== undefined && String(Number(digits)) === digits;
      isSuspect ||= !isKept;
      return isKept || digits === undefined ? number : `${number}e999`;
    });
    const path = isSuspect ? pathToInfinity(JSON.parse(marked)) : undefined;
    if (!path) return;
    const field = formatPath(this.#root, path).replace(/^\./, "") || this.#what;
    throw invalidRequest(`${field} is a number too large to keep exactly. Send it as a string.`);
  }
}

function pathToInfinity(value: unknown): (string | number)[] | undefined {
  if (typeof value === "number") return Number.isFinite(value) ? undefined : [];
  if (typeof value !== "object" || value === null) return undefined;
  for (const [key, child] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const path = pathToInfinity(child);
    if (path) return [key, ...path];
  }
  return undefined;
}
