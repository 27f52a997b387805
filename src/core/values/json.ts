// Encodes the values that jobs store, and refuses those that JSON would change.
import { MillraceError } from "../errors.ts";
import { formatBytes, utf8Length } from "../support/bytes.ts";
import { formatPath } from "./path.ts";

const MAX_BYTES = {
  input: 1_048_576,
  result: 1_048_576,
  signal: 1_048_576,
  flow: 1_048_576,
  chunk: 1_048_576,
  progress: 8192,
  "schedule's input": 8192,
  meta: 4096,
} as const;
const MAX_DEPTH = 100;

type ValueRole = keyof typeof MAX_BYTES;

/** JSON text for a value, or `null` for `undefined`. Refuses what would not come back the same. */
export function encodeValue(value: unknown, role: ValueRole): string | null {
  if (value === undefined) return null;
  new JsonCheck(role).visit(value);
  const text = JSON.stringify(value);
  if (text.length * 3 > MAX_BYTES[role]) {
    const bytes = utf8Length(text);
    if (bytes > MAX_BYTES[role]) throw tooLarge(role, `${bytes} bytes`);
  }
  return text;
}

export function decodeValue(text: string | null): unknown {
  return text === null ? undefined : JSON.parse(text);
}

function tooLarge(role: ValueRole, size: string): MillraceError {
  const limit = MAX_BYTES[role];
  return new MillraceError(
    "value_too_large",
    `The ${role} is ${size} as JSON, over the limit of ${formatBytes(limit)} (${limit} bytes). ` +
      "Keep large data elsewhere and pass a reference to it.",
  );
}

class JsonCheck {
  readonly #role: ValueRole;
  readonly #path: (string | number)[] = [];
  readonly #parents: object[] = [];
  #leastBytes = 0;

  constructor(role: ValueRole) {
    this.#role = role;
  }

  visit(value: unknown): void {
    // Shared references can make a small value expand without bound, so stop well past the limit.
    this.#leastBytes += typeof value === "string" ? value.length + 1 : 1;
    if (this.#leastBytes > 8 * MAX_BYTES[this.#role]) {
      throw tooLarge(this.#role, `more than ${8 * MAX_BYTES[this.#role]} bytes`);
    }
    if (value === null || typeof value === "string" || typeof value === "boolean") return;
    if (typeof value === "object") this.#visitObject(value);
    else if (typeof value === "bigint") this.#refuse("is a BigInt", "Pass it as a string.");
    else if (value === undefined) this.#refuse("is undefined", "Use null.");
    else if (typeof value !== "number") this.#refuse(`is a ${typeof value}`, "Leave it out.");
    else if (!Number.isFinite(value)) this.#refuse(`is ${value}`, "Use null or a string.");
  }

  #visitObject(original: object): void {
    if (ArrayBuffer.isView(original)) this.#refuse("is binary data", "Pass it as base64 text.");
    if (original instanceof Date && Number.isNaN(original.getTime())) {
      this.#refuse("is an invalid Date", "Pass a real date.");
    }
    const value: unknown =
      "toJSON" in original && typeof original.toJSON === "function" ? original.toJSON() : original;
    if (typeof value !== "object" || value === null) {
      this.visit(value);
      return;
    }
    if (this.#parents.includes(original)) this.#refuse("contains itself", "Break the cycle.");
    if (this.#parents.push(original) > MAX_DEPTH) {
      throw this.#invalid(`is nested more than ${MAX_DEPTH} levels deep. Flatten it.`);
    }
    if (Array.isArray(value)) {
      for (let index = 0; index < value.length; index++) this.#visitChild(index, value[index]);
    } else {
      this.#visitProperties(value as Record<string, unknown>);
    }
    this.#parents.pop();
  }

  #visitProperties(value: Record<string, unknown>): void {
    const keys = Object.keys(value);
    const prototype: object | null = Object.getPrototypeOf(value);
    if (prototype !== null && Object.getPrototypeOf(prototype) !== null) {
      // A class instance passes when its data is in its own fields, where JSON will find it.
      const isBuiltIn = Object.prototype.toString.call(value) !== "[object Object]";
      if (isBuiltIn || keys.length === 0) {
        const kind = prototype.constructor?.name || "a class";
        this.#refuse(`is an instance of ${kind}`, "Turn it into a plain object or array.");
      }
    }
    for (const key of keys) {
      const child = value[key];
      if (child !== undefined) this.#visitChild(key, child);
    }
  }

  #visitChild(key: string | number, child: unknown): void {
    this.#path.push(key);
    this.visit(child);
    this.#path.pop();
  }

  #refuse(problem: string, cure: string): never {
    throw this.#invalid(`${problem}, which JSON cannot hold. ${cure}`);
  }

  #invalid(complaint: string): MillraceError {
    return new MillraceError("invalid_value", `${formatPath(this.#role, this.#path)} ${complaint}`);
  }
}
