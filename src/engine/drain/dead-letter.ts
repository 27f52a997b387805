import { MillraceError, messageOf } from "../../core/errors.ts";
import type { DeadLetter, DeadLetterTarget } from "../../core/job/dead-letter.ts";
import { newJobId } from "../../core/job/id.ts";
import { tagsAtOnce } from "../../core/job/tags.ts";
import { decodeMeta } from "../../core/job/view.ts";
import type { ReportError } from "../../core/support/log.ts";
import type { ClaimedJob, NewJob } from "../../store/queue.ts";

const LONGEST_INPUT = 32_000;
// Marks a dead-letter job. If one dies it gets no dead letter, or two queues could feed each other
// for ever.
const MARK = "deadLetterOf";

interface DeadJob {
  job: ClaimedJob;
  queue: string;
  /** As stored. */
  error: string;
}

/** The job to enqueue for one that has died, unless that was itself a dead letter. */
export function deadLetterFor(
  target: DeadLetterTarget,
  dead: DeadJob,
  reportError: ReportError,
): NewJob | undefined {
  const { id, name, key, input } = dead.job;
  const meta = decodeMeta(dead.job.meta);
  if (MARK in meta) return undefined;
  const { at: _, ...error } = JSON.parse(dead.error);
  const shown = input !== null && input.length <= LONGEST_INPUT ? JSON.parse(input) : undefined;
  const letter: DeadLetter = { id, name, queue: dead.queue, key, input: shown, meta, error };
  const job: NewJob = {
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
  try {
    job.tags = tagsAtOnce(target, job.input);
  } catch (cause) {
    // Nobody could correct it and try again, so the letter matters more than its tags.
    const message = `The dead letter of job ${id} goes without tags. ${messageOf(cause)}`;
    reportError(new MillraceError("invalid_option", message, { cause }), dead.queue);
  }
  return job;
}
