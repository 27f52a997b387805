import type { ClaimedJob, NewJob } from "../../store/queue.ts";
import { invalidOption } from "../support/check.ts";
import type { JobError } from "../values/error-record.ts";
import { newJobId } from "./id.ts";
import { isJobDefinition, type JobDefinition } from "./spec.ts";
import { decodeMeta } from "./view.ts";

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

export type DeadLetterTarget = Pick<JobDefinition, "name" | "queue">;

const LONGEST_INPUT = 32_000;
// A dead letter that dies has none of its own, or two queues could feed each other for ever.
const MARK = "deadLetterOf";

export function checkDeadLetter(value: unknown, what: string): DeadLetterTarget | undefined {
  if (value === undefined || isJobDefinition(value)) return value;
  throw invalidOption(what, "a job made by defineJob()", value);
}

export interface Death {
  job: ClaimedJob;
  queue: string;
  /** As stored. */
  error: string;
}

export function deadLetterFor(target: DeadLetterTarget, death: Death): NewJob | undefined {
  const { id, name, key, input } = death.job;
  const meta = decodeMeta(death.job.meta);
  if (MARK in meta) return undefined;
  const { at: _, ...error } = JSON.parse(death.error);
  const shown = input !== null && input.length <= LONGEST_INPUT ? JSON.parse(input) : undefined;
  const letter: DeadLetter = { id, name, queue: death.queue, key, input: shown, meta, error };
  return {
    id: newJobId(target.queue),
    name: target.name,
    input: JSON.stringify(letter),
    meta: JSON.stringify({ [MARK]: id }),
    priority: 0,
    runAt: null,
    delay: 0,
    idempotencyKey: null,
    keepFor: null,
  };
}
