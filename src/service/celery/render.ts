// Writes a received job as a task for a Celery worker.
import { shardOfId } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { decodeErrors } from "../../core/values/error-record.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { Held } from "../../engine/drain/leases.ts";
import { type ClaimedJob, MAX_ERRORS } from "../../store/queue.ts";
import type { ServiceCall } from "../http/route.ts";
import { argumentsOf } from "./arguments.ts";
import { getStored } from "./labels.ts";
import { messageIn, newMessage, writeMessage } from "./message.ts";
import { writeReceipt } from "./receipt.ts";
import { type CelerySettings, celeryNameOf } from "./routing.ts";

export async function renderTask(
  call: ServiceCall,
  settings: CelerySettings,
  { claimed, lease }: Held,
  leaseFor: number,
): Promise<string> {
  const { id, name, attempts, expiresAt } = claimed;
  const input = decodeValue(claimed.input);
  const queue = celeryNameOf(settings, queueOfShard(shardOfId(id)));
  const message =
    messageIn(input) ??
    newMessage(
      { task: name, id, retries: await retriesOf(call, claimed) },
      argumentsOf(input),
      queue,
    );
  const headers = {
    ...message.headers,
    // A job's input must not choose another task than the one that its name was checked for.
    task: name,
    ...(expiresAt !== undefined && { expires: new Date(expiresAt).toISOString() }),
    millrace_receipt: writeReceipt({ id, lease, attempt: attempts + 1, leaseFor }),
  };
  return writeMessage({ ...message, headers });
}

/** A task that a stopping worker hands back has had an attempt, but no error, and so no retry. */
async function retriesOf(call: ServiceCall, { id, attempts }: ClaimedJob): Promise<number> {
  const stored = attempts > 0 ? await getStored(call, id) : undefined;
  const { length } = decodeErrors(stored?.errors ?? null);
  return length < MAX_ERRORS ? Math.min(length, attempts) : attempts;
}
