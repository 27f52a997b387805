// How the later tasks of a chain, which have no job yet, lead to the jobs before them. Each job has
// the tags of the chain's last few tasks. Any other task has a queue value that names the very last.
import { wallTime } from "../../core/support/clock.ts";
import { DAY } from "../../core/support/duration.ts";
import { queueValues } from "../../engine/messages/definitions.ts";
import type { SqsCall } from "../sqs/action.ts";
import { MOST_FOLLOWERS, tagOf } from "./labels.ts";
import { type Task, taskIdsIn, timeOf } from "./message.ts";
import { markedQueues } from "./routing.ts";

const KEEP_FOR = 90 * DAY;

export async function noteFollowers(call: SqsCall, queue: string, task: Task): Promise<void> {
  const ids = taskIdsIn(task.chain);
  const names = [...new Set(ids.slice(0, -MOST_FOLLOWERS))].map(tagOf);
  if (names.length === 0) return;
  const wait = (timeOf(task.headers.eta, "eta") ?? 0) - wallTime(call.runtime.clock);
  const write = { from: null, to: ids.at(-1) as string, keepFor: Math.max(0, wait) + KEEP_FOR };
  const writes = names.map((name) => ({ name, ...write }));
  await queueValues(call.runtime.client, { queue, names: [], writes });
}

export async function lastOfChain(call: SqsCall, id: string): Promise<string | undefined> {
  const { client } = call.runtime;
  const queues = client.store.usesShards ? markedQueues(call) : [undefined];
  const reads = queues.map((queue) => queueValues(client, { queue, names: [tagOf(id)] }));
  return (await Promise.all(reads)).flat()[0]?.value;
}
