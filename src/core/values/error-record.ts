// What is stored of an error.
import { firstOf, isMillraceError, messageOf } from "../errors.ts";
import { utf8Length } from "../support/bytes.ts";

/** What is kept of one failed attempt. The error's own numeric and boolean fields stand beside these. */
export interface JobError {
  attempt: number;
  at: Date;
  /** That of its class, if it was given no other. */
  name: string;
  message: string;
  code?: string;
  stack?: string;
  /** The message of the error's `cause`. */
  cause?: string;
  /** Its `cause`, that one's `cause` and so on, and the `errors` of any `AggregateError`. Nearest first. */
  causes?: ErrorCause[];
  /** How many did not fit. They came just before the last. */
  omittedCauses?: number;
  /** For a `StepError`: the step, and the id of the child that failed, if one did. */
  step?: string;
  child?: string;
}

/** One of a stored error's `causes`, with its own numeric and boolean fields. */
export interface ErrorCause {
  name: string;
  message: string;
  code?: string;
  [field: string]: unknown;
}

type Fields = Record<string, unknown>;
type Chained = Pick<JobError, "causes" | "omittedCauses">;

/** An import refuses a larger record. */
const MAX_BYTES = 8000;
const MAX_FIELD_BYTES = 512;
/** A getter can make a chain that never ends. */
const MAX_CAUSES_READ = 1000;
/** So can a proxy. */
const MAX_BASES_READ = 100;
const OUR_FIELDS = new Set([
  "attempt",
  "at",
  "name",
  "message",
  "code",
  "stack",
  "cause",
  "causes",
  "omittedCauses",
  "step",
  "child",
]);

export function encodeError(thrown: unknown, attempt: number, at: number): string {
  const { causes, omittedCauses } = chainOf(thrown);
  const record = {
    attempt,
    at,
    ...describe(thrown, 2048),
    stack: textOf(thrown, "stack", 3072),
    cause: textOf(thrown, "cause", 512),
    ...(isMillraceError(thrown, "step_failed") && {
      step: textOf(thrown, "step", 1024),
      child: textOf(thrown, "child", 128),
    }),
    ...(causes.length > 0 && { causes: causes.map((cause) => describe(cause, 512)) }),
    ...(omittedCauses > 0 && { omittedCauses }),
  };
  return JSON.stringify(fitCauses(record, MAX_BYTES));
}

export function decodeErrors(text: string | null): JobError[] {
  const records: (Omit<JobError, "at"> & { at: number })[] = JSON.parse(text ?? "[]");
  return records.map((record) => ({ ...record, at: new Date(record.at) }));
}

/** Shortens the messages of a record's causes until it fits, and then drops causes, the root one last. */
export function fitCauses<Stored extends Chained>(record: Stored, maxBytes: number): Stored {
  if (!record.causes || sizeOf(record) <= maxBytes) return record;
  const all = record.causes.map((cause) => ({ ...cause, message: shorten(cause.message, 128) }));
  const { omittedCauses = 0 } = record;
  let room =
    maxBytes - sizeOf({ ...record, causes: [], omittedCauses: all.length + omittedCauses });
  const fits = (cause: ErrorCause): boolean => {
    room -= sizeOf(cause) + 1;
    return room >= 0;
  };
  const root = all.slice(-1).filter(fits);
  const causes = [...all.slice(0, -1).filter(fits), ...root];
  const omitted = omittedCauses + all.length - causes.length;
  return { ...record, causes, ...(omitted > 0 && { omittedCauses: omitted }) };
}

/** Parts a stored error into the fields that every error may have, and its own. */
export function splitFields(error: object): { ours: Fields; own: Fields } {
  const part = (isOurs: boolean): Fields =>
    Object.fromEntries(Object.entries(error).filter(([key]) => OUR_FIELDS.has(key) === isOurs));
  return { ours: part(true), own: part(false) };
}

/** A stored error's own fields, such as `status: 402`. Empty if it has none. */
export function showFields(error: object): string {
  return Object.entries(splitFields(error).own)
    .map(([key, value]) => `${key}: ${value}`)
    .join(", ");
}

/** A line for each of a stored error's causes. One stored by an older release has only a message. */
export function showCauses(error: Chained & Pick<JobError, "cause">): string[] {
  const { cause, causes, omittedCauses } = error;
  if (!causes?.length) return cause ? [cause] : [];
  const lines = causes.map((each) => {
    const details = [each.code && `code: ${each.code}`, showFields(each)]
      .filter(Boolean)
      .join(", ");
    return `${each.name === "Error" ? "" : `${each.name}: `}${each.message}${details && ` (${details})`}`;
  });
  if (omittedCauses) lines.splice(-1, 0, `… ${omittedCauses} more`);
  return lines;
}

function describe(error: unknown, maxMessageBytes: number): ErrorCause {
  return {
    name: shorten(nameOf(error), 128),
    message: shorten(messageOf(error), maxMessageBytes),
    code: textOf(error, "code", 128),
    ...fieldsOf(error),
  };
}

/** A name that only comes from a base class, built in or ours, gives way to that of the error's own class. */
function nameOf(error: unknown): string {
  const name = textOf(error, "name", 128) ?? "Error";
  const ofClass = tryTo(() => {
    if (Object.hasOwn(error as object, "name") && !isMillraceError(error)) return undefined;
    const own = (error as object).constructor;
    let base = Object.getPrototypeOf(own);
    for (let depth = 0; base && depth < MAX_BASES_READ; depth++) {
      if (base.name === name) return String(own.name);
      base = Object.getPrototypeOf(base);
    }
    return undefined;
  });
  return ofClass || name;
}

function fieldsOf(error: unknown): Fields {
  const isList = (): boolean => Array.isArray(error) || ArrayBuffer.isView(error);
  const keys = tryTo(() => (typeof error !== "object" || isList() ? [] : Object.keys(error ?? {})));
  const fields: [string, unknown][] = [];
  let room = MAX_FIELD_BYTES;
  for (const key of keys ?? []) {
    const value = readField(error, key);
    // A numeric `code` is kept already, as text, and a stored error's count is carried over.
    if (key === "code" || key === "omittedCauses") continue;
    if (!["number", "boolean", "bigint"].includes(typeof value)) continue;
    const isJson = typeof value === "boolean" || Number.isFinite(value);
    const name = OUR_FIELDS.has(key) ? `_${key}` : key;
    const field: [string, unknown] = [name, isJson ? value : String(value)];
    if (sizeOf(field) > room) continue;
    room -= sizeOf(field);
    fields.push(field);
  }
  return Object.fromEntries(fields);
}

export function chainOf(thrown: unknown): { causes: unknown[]; omittedCauses: number } {
  const found = new Set([thrown]);
  let omittedCauses = 0;
  for (const error of found) {
    const stored = storedChainOf(error);
    omittedCauses += stored?.omittedCauses ?? 0;
    const members = tryTo(() =>
      error instanceof AggregateError ? firstOf(error.errors, MAX_CAUSES_READ) : [],
    );
    for (const next of stored?.causes ?? [readField(error, "cause"), ...(members ?? [])]) {
      if (next !== undefined && next !== null && found.size <= MAX_CAUSES_READ) found.add(next);
    }
  }
  return { causes: [...found].slice(1), omittedCauses };
}

/** The cause of a `StepError`, or of what `result()` throws, is itself a stored error. */
function storedChainOf(error: unknown): Required<Chained> | undefined {
  return tryTo(() => {
    const { causes, omittedCauses } = error as Chained;
    if (error instanceof Error || !Array.isArray(causes)) return undefined;
    const omitted = Number.isInteger(omittedCauses) ? (omittedCauses as number) : 0;
    return { causes: firstOf(causes, MAX_CAUSES_READ) as ErrorCause[], omittedCauses: omitted };
  });
}

function textOf(error: unknown, key: string, maxBytes: number): string | undefined {
  const value = readField(error, key);
  return value === undefined || value === null ? undefined : shorten(messageOf(value), maxBytes);
}

function readField(error: unknown, key: string): unknown {
  return tryTo(() => (error as Fields)[key]);
}

/** Anything can be thrown, and any look at it can throw in turn. */
function tryTo<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function sizeOf(value: unknown): number {
  return utf8Length(JSON.stringify(value));
}

function shorten(text: string, maxBytes: number): string {
  const fits = (part: string): boolean => sizeOf(part) <= maxBytes;
  if (text.length <= maxBytes && fits(text)) return text;
  const note = `… (shortened from ${text.length} characters)`;
  let kept = text.slice(0, maxBytes);
  while (!fits(kept + note)) kept = kept.slice(0, Math.floor(kept.length * 0.9));
  return kept.replace(/[\ud800-\udbff]$/, "") + note;
}
