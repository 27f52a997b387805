// Makes the message of `self.retry()` the next attempt of the job that sent it.
import { queueOfShard } from "../../core/job/shards.ts";
import { wallTime } from "../../core/support/clock.ts";
import { decodeValue, encodeValue } from "../../core/values/json.ts";
import { deleteReceived } from "../../engine/messages/in-flight.ts";
import type { Retry } from "../../store/queue.ts";
import { requireFeature, type Store } from "../../store/store.ts";
import type { SqsCall } from "../sqs/action.ts";
import { argumentsOf } from "./arguments.ts";
import { writeExact } from "./json.ts";
import { getStored, taskIdOf } from "./labels.ts";
import { inputHolding, messageIn, type Task, timeOf } from "./message.ts";
import { toError } from "./outcomes.ts";
import { progressOf, withProgress } from "./progress.ts";
import { readReceipt } from "./receipt.ts";

/** Returns the job's id, or nothing if the task needs a job of its own. */
export async function storeRetry(
  call: SqsCall,
  task: Task,
  queue: string,
): Promise<string | undefined> {
  const { millrace_receipt: header, millrace_error: cause, id, eta, expires } = task.headers;
  if (header === undefined) return undefined;
  const receipt = readReceipt(call, header);
  const stored = await getStored(call, receipt.id);
  // A task may also pass its headers on to the tasks that it starts.
  if (!stored || (taskIdOf(stored) ?? stored.id) !== id) return undefined;
  if (stored.name !== task.headers.task || queueOfShard(stored.queue) !== queue) return undefined;

  const { client, clock } = call.runtime;
  const delay = Math.max(0, (timeOf(eta, "eta") ?? 0) - wallTime(clock));
  const error = toError(cause ?? { name: "Retry", message: "The task asked to be retried." });
  const before = decodeValue(stored.input);
  const isSame =
    !messageIn(before) &&
    writeExact(argumentsOf(before)) === writeExact({ args: task.args, kwargs: task.kwargs });
  // A new input ends the job's expiry, so the message carries it from here on.
  const input = isSame ? null : encodeValue(inputHolding(task, expires), "input");
  await deleteReceived(call.runtime, [receipt], async (shard, job) => {
    // Celery counts the task's retries itself.
    const retry = {
      attempts: Infinity,
      backoff: "fixed",
      base: delay,
      max: delay,
      jitter: 0,
    } as const;
    const policy = { ...shard.policyOf(stored.name), retry };
    const outcome = shard.rules.failed(withProgress(job, { state: "RETRY" }), policy, error);
    if (input === null) return outcome;
    requireFeature(client.store, "continueAs", "Celery's retries");
    const request = { queue: shard.name, retry: outcome.write as Retry, input };
    const nothingElse = { letters: [], weight: 0, entries: [] };
    await client.call((store) =>
      (store as Required<Store>).continueAs({ ...request, ...nothingElse }),
    );
    // To the store this is a repeat, but it still has the attempt logged and the workers woken.
    return outcome;
  });
  // The delete of a worker with no backend may have ended the job first. If anything else kept the
  // retry from being stored, it is a repeat, or the job has been cancelled or given to another worker.
  const now = await getStored(call, stored.id);
  const hasEnded = now?.state === "succeeded" || now?.state === "dead";
  const wasDeleted =
    !now ||
    (hasEnded && now.attempts === receipt.attempt && progressOf(now)?.attempt !== receipt.attempt);
  return wasDeleted ? undefined : stored.id;
}
