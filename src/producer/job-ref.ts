import { isJobId, shardOfId } from "../core/job/id.ts";
import { invalidOption } from "../core/support/check.ts";
import type { JobRef } from "../store/admin.ts";

/** `undefined` for text that no job can have as its id. */
export function refOf(id: unknown): JobRef | undefined {
  if (typeof id !== "string") throw invalidOption("A job's id", "a string", id);
  return isJobId(id) ? { queue: shardOfId(id), id } : undefined;
}
