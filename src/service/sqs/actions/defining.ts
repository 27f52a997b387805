// CreateQueue, SetQueueAttributes, PurgeQueue and DeleteQueue.
import { emptyQueue } from "../../../admin/empty-queue.ts";
import { listStored } from "../../../admin/read.ts";
import { show } from "../../../core/support/check.ts";
import { wallTime } from "../../../core/support/clock.ts";
import { SECOND } from "../../../core/support/duration.ts";
import { IN_ORDER } from "../../../engine/remote/take.ts";
import { newCallToken } from "../../../store/receipts.ts";
import { recordAction } from "../../http/audit.ts";
import { requireScope } from "../../http/auth/caller.ts";
import type { Action, SqsCall } from "../action.ts";
import { SqsError } from "../errors.ts";
import { invalidValue, missing, Params } from "./params.ts";
import { checkUsable, findQueue, nameInUrl, SQS_NAME, SqsQueue } from "./queue.ts";
import { type QueueAttributes, RANGES, readQueueAttributes } from "./queue-attributes.ts";
import { checkDeadLetterQueue } from "./redrive.ts";

const MOST_TRIES = 10;

/** Repeats a read and a write of a definition, while other calls get in between. */
async function untilApplied(change: () => Promise<boolean>): Promise<void> {
  for (let tries = 0; tries < MOST_TRIES; tries++) if (await change()) return;
  throw new SqsError("RequestThrottled", "Other calls keep changing this queue. Try again.");
}

async function addAttributes(
  call: SqsCall,
  queue: SqsQueue,
  given: QueueAttributes,
): Promise<boolean> {
  await checkDeadLetterQueue(call, queue, given);
  const { client, clock } = call.runtime;
  if (!queue.isCreated) {
    // This lists the queue in the store, and makes workers of every kind keep a group's order.
    const overrides = queue.isFifo ? IN_ORDER : undefined;
    const request = { queue: queue.queue, overrides, token: newCallToken() };
    await client.call((store) => store.configure(request));
  }
  const all = Object.entries({ ...queue.definition?.attributes, ...given });
  const now = Math.floor(wallTime(clock) / SECOND);
  return queue.define({
    attributes: Object.fromEntries(all.filter(([, value]) => value !== "")),
    createdAt: queue.definition?.createdAt ?? now,
    modifiedAt: now,
    delayedUntil: await delayedUntil(call, queue, given),
  });
}

/** When a FIFO queue's delay is cut, new messages must not pass those that wait out the old one. */
async function delayedUntil(
  { runtime: { client, clock } }: SqsCall,
  queue: SqsQueue,
  given: QueueAttributes,
): Promise<number | undefined> {
  const isCut = queue.isFifo && Number(given.DelaySeconds) < queue.number("DelaySeconds");
  if (!isCut) return queue.definition?.delayedUntil;
  const filter = { queue: queue.queue, state: "scheduled", limit: 1 } as const;
  const [newest] = (await listStored(client, filter)).jobs;
  // A job from `mill.enqueue` may wait far longer than a message can.
  const latest = Math.ceil(wallTime(clock)) + RANGES.DelaySeconds.max * SECOND;
  return newest && Math.min(newest.runAt, latest) + 1;
}

function readNewQueue(request: Params): { name: string; given: QueueAttributes } {
  const name = request.requiredText("QueueName");
  const expected = 'up to 80 letters, digits, "-" or "_"';
  if (!SQS_NAME.test(name)) throw invalidValue("QueueName", expected, name);
  const isFifo = request
    .entries("Attributes")
    .some(
      ([key, value]) => key === "FifoQueue" && typeof value === "string" && /^true$/i.test(value),
    );
  if (isFifo !== name.endsWith(".fifo"))
    throw invalidValue("QueueName", 'one that ends in ".fifo" just when FifoQueue is true', name);
  return { name, given: readQueueAttributes(request, isFifo) };
}

export const createQueue: Action = {
  // Clients also call it to find a queue that exists. Only one that changes something needs `admin`.
  scopes: ["enqueue", "consume"],
  async run(call, body) {
    const { name, given } = readNewQueue(new Params(body));
    checkUsable(call, name);
    await untilApplied(async () => {
      const queue = await SqsQueue.read(call, name);
      const differs = Object.keys(given).find(
        (key) => given[key] !== (queue.attributes[key] ?? ""),
      );
      if (differs && queue.isCreated) {
        const message = `The queue ${show(name)} exists, with another value for ${differs}.`;
        throw new SqsError("QueueNameExists", message);
      }
      if (queue.isCreated) return true;
      if (!call.caller.scopes.includes("admin") && !differs && (await queue.exists())) return true;
      requireScope(call.caller, "admin");
      if (!(await addAttributes(call, queue, given))) return false;
      await recordAction(call, "CreateQueue", { queue: queue.queue });
      return true;
    });
    return { QueueUrl: call.queueUrl(name) };
  },
};

/** An action that needs `admin`, and is audited. `change` is repeated on a fresh reading while it returns `false`. */
function adminAction(
  name: string,
  change: (call: SqsCall, queue: SqsQueue, request: Params) => Promise<boolean>,
): Action {
  return {
    scopes: ["admin"],
    async run(call, body) {
      const request = new Params(body);
      await untilApplied(async () => {
        const queue = await findQueue(call, nameInUrl(request));
        if (!(await change(call, queue, request))) return false;
        await recordAction(call, name, { queue: queue.queue });
        return true;
      });
      return {};
    },
  };
}

export const setQueueAttributes = adminAction("SetQueueAttributes", (call, queue, request) => {
  const given = readQueueAttributes(request, queue.isFifo);
  if (Object.keys(given).length === 0) throw missing("Attributes");
  return addAttributes(call, queue, given);
});

async function purge({ runtime }: SqsCall, { queue }: SqsQueue): Promise<void> {
  if (await emptyQueue(runtime, queue)) return;
  const message = "The queue is too long to empty in one call. Call again to go on.";
  throw new SqsError("ServiceUnavailable", message);
}

export const purgeQueue = adminAction("PurgeQueue", async (call, queue) => {
  await purge(call, queue);
  const { delayedUntil, ...rest } = queue.definition ?? {};
  return (delayedUntil ?? 0) <= wallTime(call.runtime.clock) || queue.define(rest);
});

export const deleteQueue = adminAction("DeleteQueue", async (call, queue) => {
  if (queue.isDeclared) {
    const message = `The service's own options declare queue ${show(queue.name)}, so it can only be purged.`;
    throw new SqsError("UnsupportedOperation", message);
  }
  await purge(call, queue);
  return queue.define({ isDeleted: true, deletions: (queue.definition?.deletions ?? 0) + 1 });
});
