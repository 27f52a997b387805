import { isMillraceError, messageOf } from "../errors.ts";
import { utf8Length } from "../support/bytes.ts";

/** What is kept of one failed attempt. */
export interface JobError {
  attempt: number;
  at: Date;
  name: string;
  message: string;
  code?: string;
  stack?: string;
  /** The message of the error's `cause`. */
  cause?: string;
  /** For a `StepError`: the step, and the id of the child that failed, if one did. */
  step?: string;
  child?: string;
}

export function encodeError(thrown: unknown, attempt: number, at: number): string {
  const field = (key: string, maxBytes: number): string | undefined => {
    const value = readField(thrown, key);
    return value === undefined || value === null ? undefined : shorten(messageOf(value), maxBytes);
  };
  return JSON.stringify({
    attempt,
    at,
    name: field("name", 128) ?? "Error",
    message: shorten(messageOf(thrown), 2048),
    code: field("code", 128),
    stack: field("stack", 3072),
    cause: field("cause", 512),
    ...(isMillraceError(thrown, "step_failed") && {
      step: field("step", 1024),
      child: field("child", 128),
    }),
  });
}

export function decodeErrors(text: string | null): JobError[] {
  const records: (Omit<JobError, "at"> & { at: number })[] = JSON.parse(text ?? "[]");
  return records.map((record) => ({ ...record, at: new Date(record.at) }));
}

function readField(thrown: unknown, key: string): unknown {
  try {
    return (thrown as Record<string, unknown>)[key];
  } catch {
    return undefined;
  }
}

function shorten(text: string, maxBytes: number): string {
  const fits = (part: string): boolean => utf8Length(JSON.stringify(part)) <= maxBytes;
  if (text.length <= maxBytes && fits(text)) return text;
  const note = `… (shortened from ${text.length} characters)`;
  let kept = text.slice(0, maxBytes);
  while (!fits(kept + note)) kept = kept.slice(0, Math.floor(kept.length * 0.9));
  return kept.replace(/[\ud800-\udbff]$/, "") + note;
}
