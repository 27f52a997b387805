// How a job is found by the id of a Celery task.
import type { EnqueueOptions } from "../../core/job/enqueue-options.ts";
import { decodeMeta } from "../../core/job/view.ts";
import { refOf } from "../../producer/job-ref.ts";
import type { StoredJob } from "../../store/admin.ts";
import type { ServiceCall } from "../http/route.ts";
import { type Signature, taskIdsIn } from "./message.ts";

/** In `meta`, the id of the task that a job stands for. A job enqueued any other way has none. */
export const TASK_ID = "celeryTaskId";
// Leaves room for the tags of a definition and of middleware.
export const MOST_FOLLOWERS = 5;

export function tagOf(taskId: string): string {
  return `celery:${taskId}`;
}

/** A job also has the tags of the last tasks of its chain, so that they can learn of its failure. */
export function chainTags(first: string, chain: readonly Signature[]): string[] {
  return [first, ...taskIdsIn(chain).slice(-MOST_FOLLOWERS)].map(tagOf);
}

export function labelsOf(
  taskId: string,
  chain: readonly Signature[] = [],
): Pick<EnqueueOptions, "tags" | "meta"> {
  return { tags: chainTags(taskId, chain), meta: { [TASK_ID]: taskId } };
}

export function taskIdOf({ meta }: { meta: string | null }): string | undefined {
  return decodeMeta(meta)[TASK_ID];
}

export async function getStored(
  { runtime }: ServiceCall,
  id: string,
): Promise<StoredJob | undefined> {
  const ref = refOf(id);
  return (ref && (await runtime.client.call((store) => store.get(ref)))) || undefined;
}
