import { invalidOption } from "../support/check.ts";
import type { JobError } from "../values/error-record.ts";
import { isJobDefinition, type JobSpec, specOf } from "./spec.ts";

/** The input of a dead-letter job. */
export interface DeadLetter<Input = unknown> {
  /** Of the job that died, as are the rest. */
  id: string;
  name: string;
  queue: string;
  key?: string;
  /** Left out if it is over 32,000 characters of JSON. `get(id)` has it. */
  input?: Input;
  meta: Record<string, string>;
  error: Omit<JobError, "at">;
}

export type DeadLetterTarget = Pick<JobSpec, "name" | "queue" | "schema" | "tags">;

export function checkDeadLetter(value: unknown, what: string): DeadLetterTarget | undefined {
  if (value === undefined) return undefined;
  if (isJobDefinition(value)) return specOf(value, what);
  throw invalidOption(what, "a job made by defineJob()", value);
}
