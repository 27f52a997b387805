// GetQueueUrl, GetQueueAttributes and ListQueues.
import { readStats } from "../../../admin/across-shards.ts";
import { isQueueName } from "../../../core/job/names.ts";
import { queueOfShard } from "../../../core/job/shards.ts";
import { wallTime } from "../../../core/support/clock.ts";
import { readDefinitions } from "../../../engine/messages/definitions.ts";
import { settleWhatIsDue } from "../../../engine/messages/receive.ts";
import { mayUse, requireQueue } from "../../http/auth/caller.ts";
import type { Action, SqsCall } from "../action.ts";
import { Params } from "./params.ts";
import {
  arnOf,
  declaredNames,
  doesNotExist,
  findQueue,
  isServed,
  nameInUrl,
  RENAMED,
  SqsQueue,
  toQueueName,
} from "./queue.ts";
import { SETTABLE_NAMES, unknownAttribute } from "./queue-attributes.ts";

// Producers and consumers find their queues with these.
const ANY_SCOPE = ["read", "enqueue", "consume"] as const;

export const getQueueUrl: Action = {
  scopes: ANY_SCOPE,
  async run(call, body) {
    const name = new Params(body).requiredText("QueueName");
    if (isQueueName(name) && !isServed(call, name)) {
      requireQueue(call.caller, name);
      throw doesNotExist(name, " The service runs a queue of that name itself.");
    }
    return { QueueUrl: call.queueUrl((await findQueue(call, name)).name) };
  },
};

const COUNTS = {
  ApproximateNumberOfMessages: "ready",
  ApproximateNumberOfMessagesNotVisible: "running",
  ApproximateNumberOfMessagesDelayed: "scheduled",
} as const;

async function countsOf(
  { runtime }: SqsCall,
  { queue, isCreated }: SqsQueue,
): Promise<[string, number][]> {
  let [stats] = await readStats(runtime.client, queue);
  // A delay, visibility timeout or retention period that has run out shows only once something looks.
  if ((stats?.nextDueAt ?? Infinity) <= wallTime(runtime.clock)) {
    // Any other may be run by another process, whose hooks and dead letters must see its jobs expire.
    const endsExpired = isCreated || runtime.queues.roles.isRemote(queue);
    await settleWhatIsDue(runtime, queue, { endsExpired });
    [stats] = await readStats(runtime.client, queue);
  }
  return Object.entries(COUNTS).map(([name, state]) => [name, stats?.counts[state] ?? 0]);
}

export const getQueueAttributes: Action = {
  scopes: ANY_SCOPE,
  async run(call, body) {
    const request = new Params(body);
    const asked = request.texts("AttributeNames");
    const queue = await findQueue(call, nameInUrl(request));
    const facts = {
      QueueArn: arnOf(queue.name),
      CreatedTimestamp: queue.definition?.createdAt,
      LastModifiedTimestamp: queue.definition?.modifiedAt,
    };
    const known = ["All", ...SETTABLE_NAMES, ...Object.keys(facts), ...Object.keys(COUNTS)];
    const unknown = asked.find((name) => !known.includes(name));
    if (unknown !== undefined) throw unknownAttribute(unknown);
    const isAsked = (name: string): boolean => asked.includes(name) || asked.includes("All");
    const counts = Object.keys(COUNTS).some(isAsked) ? await countsOf(call, queue) : [];
    const found = [...Object.entries({ ...queue.attributes, ...facts }), ...counts]
      .filter(([name, value]) => value !== undefined && isAsked(name))
      .map(([name, value]) => [name, String(value)]);
    return found.length > 0 ? { Attributes: Object.fromEntries(found) } : {};
  },
};

/** The caller's queues whose names start with `prefix`, in order. */
async function namesOfQueues(call: SqsCall, prefix: string): Promise<string[]> {
  const stored = (await call.runtime.client.storedShards()).map(queueOfShard);
  const candidates = new Map(
    [...stored, ...declaredNames(call)]
      .filter((name) => name.startsWith(prefix) || name.startsWith(RENAMED))
      .filter((name) => mayUse(call.caller, toQueueName(name)) && isServed(call, name))
      .map((name) => [toQueueName(name), name]),
  );
  const texts = await readDefinitions(call.runtime.client, [...candidates.keys()]);
  const queues = [...candidates]
    .map(([key, name]) => new SqsQueue(call, name, texts.get(key) ?? null))
    .filter(({ name }) => name.startsWith(prefix));
  const isDeleted = ({ definition }: SqsQueue): boolean => definition?.isDeleted === true;
  const stats = queues.some(isDeleted) ? await readStats(call.runtime.client) : [];
  return queues
    .filter(
      (each) =>
        !isDeleted(each) || each.existsWith(stats.find(({ queue }) => queue === each.queue)),
    )
    .map(({ name }) => name)
    .sort();
}

export const listQueues: Action = {
  scopes: ANY_SCOPE,
  async run(call, body) {
    const request = new Params(body);
    const most = request.integer("MaxResults", 1, 1000);
    const after = request.text("NextToken") ?? "";
    const all = await namesOfQueues(call, request.text("QueueNamePrefix") ?? "");
    const left = all.filter((name) => name > after);
    const page = left.slice(0, most ?? 1000);
    return {
      QueueUrls: page.length > 0 ? page.map((name) => call.queueUrl(name)) : undefined,
      NextToken: most !== undefined && left.length > most ? page.at(-1) : undefined,
    };
  },
};
