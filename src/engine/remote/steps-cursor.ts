// Where a remote worker is in loading its steps. Only a claim says how often the job has been revived,
// so the cursor carries that too.
import { invalidOption } from "../../core/support/check.ts";

export function toCursor(revivals: number, offset = 0): string {
  return `${revivals}.${offset}`;
}

export function parseCursor(cursor: string): { revivals: number; offset: number } {
  const [, revivals, offset] = /^(\d{1,5})\.(\d{1,6})$/.exec(cursor) ?? [];
  if (!offset) throw invalidOption("cursor", "a job's stepsCursor, or a page's cursor", cursor);
  return { revivals: Number(revivals), offset: Number(offset) };
}
