import { MillraceError } from "../core/errors.ts";
import { isJobId, shardOfId } from "../core/job/id.ts";
import { invalidOption } from "../core/support/check.ts";
import type { JobRef } from "../store/admin.ts";
import type { StoreClient } from "../store/client.ts";

/** `undefined` for text that no job can have as its id. */
export function refOf(id: unknown): JobRef | undefined {
  if (typeof id !== "string") throw invalidOption("A job's id", "a string", id);
  return isJobId(id) ? { queue: shardOfId(id), id } : undefined;
}

/** Returns whether `change` applied. A job that is in the fallback is forwarded first, or refused. */
export async function changeJob(
  { fallback }: StoreClient,
  id: unknown,
  change: (ref: JobRef) => Promise<boolean>,
  isCancel?: boolean,
): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const isChanged = await change(ref);
  if (isChanged || !fallback) return isChanged;
  const found = await fallback.find(ref.id);
  // It may have been forwarded since the first try.
  if (!found) return change(ref);
  if (fallback.changeWaiting) return fallback.changeWaiting(found, ref, change, isCancel);
  const message = `Job ${id} went to the fallback. Use a mill, or wait until it is forwarded.`;
  throw new MillraceError("wrong_state", message);
}
