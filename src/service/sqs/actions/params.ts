// Reads the members of a request, and refuses bad ones with SQS's errors. Unknown members are ignored.
import { isRecord, show } from "../../../core/support/check.ts";
import { SqsError } from "../errors.ts";

export function invalidValue(name: string, expected: string, value: unknown): SqsError {
  return new SqsError("InvalidParameterValue", `${name} must be ${expected}; got ${show(value)}.`);
}

export function missing(name: string): SqsError {
  return new SqsError("MissingParameter", `The request must contain the parameter ${name}.`);
}

export class Params {
  readonly #members: Record<string, unknown>;

  constructor(members: unknown, what = "The request") {
    if (!isRecord(members)) throw invalidValue(what, "an object", members);
    this.#members = members;
  }

  #read<T>(name: string, expected: string, isValid: (value: unknown) => boolean): T | undefined {
    const value = this.#members[name] ?? undefined;
    if (value === undefined || isValid(value)) return value as T | undefined;
    throw invalidValue(name, expected, value);
  }

  text(name: string): string | undefined {
    return this.#read(name, "a string", (value) => typeof value === "string");
  }

  requiredText(name: string): string {
    const text = this.text(name);
    if (!text) throw missing(name);
    return text;
  }

  /** A group, deduplication or attempt id. */
  token(name: string): string | undefined {
    const isToken = (value: unknown): boolean =>
      typeof value === "string" && /^[!-~]{1,128}$/.test(value);
    return this.#read(name, "1 to 128 ASCII letters, digits or punctuation marks", isToken);
  }

  integer(name: string, min: number, max: number): number | undefined {
    const isInRange = (value: unknown): boolean =>
      Number.isInteger(value) && Number(value) >= min && Number(value) <= max;
    return this.#read(name, `a whole number from ${min} to ${max}`, isInRange);
  }

  list(name: string): unknown[] {
    return this.#read(name, "a list", Array.isArray) ?? [];
  }

  texts(name: string): string[] {
    const areTexts = (value: unknown): boolean =>
      Array.isArray(value) && value.every((each) => typeof each === "string");
    return this.#read(name, "a list of strings", areTexts) ?? [];
  }

  entries(name: string): [string, unknown][] {
    return Object.entries(this.#read<object>(name, "an object", isRecord) ?? {});
  }
}
