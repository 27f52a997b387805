// Writes and parses the error that names the refused job in a bulk request.
import { isMillraceError, MillraceError } from "../../core/errors.ts";

/** Says which job of a list an error is about. */
export function refusalAt(index: number, error: unknown, outcome = ""): unknown {
  if (!isMillraceError(error)) return error;
  return new MillraceError(error.code, `jobs[${index}] was refused${outcome}. ${error.message}`);
}

/** The reverse of `refusalAt`, for a caller that knows the jobs by other names. */
export function readRefusal({ message }: Error): { index: number; reason: string } | undefined {
  const [, index, reason] = /^jobs\[(\d+)\] was refused[^.]*\. (.*)/s.exec(message) ?? [];
  return reason === undefined ? undefined : { index: Number(index), reason };
}
