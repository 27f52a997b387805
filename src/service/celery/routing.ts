// Where a task runs: as a job that the mill defines, or on a Celery worker.
import { show } from "../../core/support/check.ts";
import { checkClaimable } from "../../engine/remote/shard.ts";
import type { SqsCall } from "../sqs/action.ts";
import { toQueueName } from "../sqs/actions/queue.ts";
import { refusal } from "./message.ts";

export interface CelerySettings {
  queueNamePrefix: string;
}

function isMarked({ formats }: SqsCall, queue: string): boolean {
  return formats.get(queue)?.actions?.CeleryResult !== undefined;
}

export function markedQueues(call: SqsCall): string[] {
  return [...call.formats.keys()].filter((name) => isMarked(call, name)).map(toQueueName);
}

export function isForCelery(call: SqsCall, name: string): boolean {
  const spec = call.runtime.specs.get(name);
  return !spec || (spec.remote !== undefined && isMarked(call, spec.queue));
}

export function checkCeleryQueue(call: SqsCall, name: string, queue: string): void {
  if (!isMarked(call, queue))
    throw refusal(
      `Task ${show(name)} is for queue ${show(queue)}, which is not marked for Celery.`,
    );
  checkClaimable(call.runtime, queue);
}

/** As kombu names a Celery queue in SQS. */
export function sqsNameOf({ queueNamePrefix }: CelerySettings, name: string): string {
  return (queueNamePrefix + name).replace(/\.(?!fifo$)/g, "-").replace(/[^\w.-]/g, "_");
}

export function celeryNameOf(settings: CelerySettings, queue: string): string {
  const prefix = sqsNameOf(settings, "");
  return queue.startsWith(prefix) ? queue.slice(prefix.length) : queue;
}

/** A job that is not Celery's can do none of what a worker does with these. */
export function refuseCallbacks(name: string, given: Record<string, unknown>): void {
  const isGiven = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : !!value);
  const [what] = Object.entries(given).find(([, value]) => isGiven(value)) ?? [];
  if (what)
    throw refusal(
      `Task ${show(name)} is a Millrace job, which cannot have a ${what}. Use a chain, or a Millrace flow.`,
    );
}
