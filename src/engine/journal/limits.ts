// The size limits of workflows, and their errors.
import { MillraceError } from "../../core/errors.ts";
import { formatBytes } from "../../core/support/bytes.ts";

export const MAX_STEPS = 25_000;
/** Of a run's journal but for its signals. All of it is held in memory while it runs. */
export const MAX_SAVED_BYTES = 16 * 1024 * 1024;
/** Past either, each replay is dear enough to warn of. */
export const LONG_RUN = { steps: 1000, bytes: 8 * 1024 * 1024 };
/** In one group or map. Their ids must fit in one entry. */
export const MAX_MEMBERS = 10_000;
/** Of the inputs of one group or map, which go to the store in one call. */
export const MAX_GROUP_BYTES = 4 * 1024 * 1024;

export function tooManySteps(): MillraceError {
  return new MillraceError(
    "workflow_too_large",
    `The workflow has reached the limit of ${MAX_STEPS} steps. Move parts of it into children with ` +
      "ctx.call(), or go on with an empty journal by ctx.continueAs().",
  );
}

export function tooMuchSaved(): MillraceError {
  return new MillraceError(
    "workflow_too_large",
    `The workflow's steps and children's results are over the limit of ${formatBytes(MAX_SAVED_BYTES)} ` +
      "in all. Keep large data elsewhere and save a reference to it, or move parts into children.",
  );
}
