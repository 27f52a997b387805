// Writes a received job as a task for a Celery worker.
import { shardOfId } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { Held } from "../../engine/drain/leases.ts";
import { argumentsOf } from "./arguments.ts";
import { messageIn, newMessage, writeMessage } from "./message.ts";
import { writeReceipt } from "./receipt.ts";
import { type CelerySettings, celeryNameOf } from "./routing.ts";

export function renderTask(
  settings: CelerySettings,
  { claimed, lease }: Held,
  leaseFor: number,
): string {
  const { id, name, attempts, expiresAt } = claimed;
  const input = decodeValue(claimed.input);
  const queue = celeryNameOf(settings, queueOfShard(shardOfId(id)));
  const message =
    messageIn(input) ??
    newMessage({ task: name, id, retries: attempts }, argumentsOf(input), queue);
  const headers = {
    ...message.headers,
    // A job's input must not choose another task than the one that its name was checked for.
    task: name,
    ...(expiresAt !== undefined && { expires: new Date(expiresAt).toISOString() }),
    millrace_receipt: writeReceipt({ id, lease, attempt: attempts + 1, leaseFor }),
  };
  return writeMessage({ ...message, headers });
}
