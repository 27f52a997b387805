// SendMessage and SendMessageBatch.
import { isMillraceError, MillraceError } from "../../../core/errors.ts";
import { wallTime } from "../../../core/support/clock.ts";
import { SECOND } from "../../../core/support/duration.ts";
import { workerOf } from "../../../engine/remote/shard.ts";
import { newCallKey } from "../../../store/receipts.ts";
import { recordAction } from "../../http/audit.ts";
import { readRefusal } from "../../http/refusal.ts";
import { type Submission, submitAll } from "../../http/submit.ts";
import type { SqsCall } from "../action.ts";
import { SqsError } from "../errors.ts";
import type { MessageAttributes, MessageContent, SendOptions } from "../format.ts";
import { entryFailure, orFailure, passed, type RunEntries } from "./batch.ts";
import { readContent, readSystemAttributes, sizeOf, TRACE_HEADER } from "./content.ts";
import { firstValues } from "./deduplication.ts";
import { md5OfAttributes, md5OfBody, sha256OfBody } from "./digests.ts";
import { LABELS, sequenceNumberOf } from "./message-facts.ts";
import { invalidValue, missing, type Params } from "./params.ts";
import { nameInUrl, type SqsQueue } from "./queue.ts";
import { RANGES } from "./queue-attributes.ts";
import { findSendTarget } from "./send-target.ts";

interface Send {
  content: MessageContent;
  size: number;
  system: MessageAttributes;
  /** Seconds. */
  delay: number;
  group: string | undefined;
  deduplicationId: string | undefined;
  sums?: object;
  idempotencyKey?: string;
  /** The id of its job, or why it has none. */
  stored?: string | SqsError;
}

export const sendMessages: RunEntries = async (call, request, entries) => {
  const queue = await findSendTarget(call, nameInUrl(request));
  const read = entries.map((entry) => orFailure(() => readSend(queue, entry)));
  const sends = passed(read);
  const size = sends.reduce((sum, send) => sum + send.size, 0);
  const { max } = RANGES.MaximumMessageSize;
  if (size > max) {
    const message = `A batch may have ${max} bytes of messages, and this has ${size}.`;
    throw new SqsError("BatchRequestTooLong", message);
  }
  // Before anything is stored, since a host may lack MD5.
  for (const send of sends) send.sums = await sumsOf(send);
  if (queue.isFifo) await deduplicate(call, queue, sends);
  await store(call, queue, sends);
  const ids = sends.map(({ stored }) => stored).filter((id) => typeof id === "string");
  const sent = ids.length === 1 ? { id: ids[0] } : { count: ids.length };
  if (ids.length > 0) await recordAction(call, "SendMessage", { queue: queue.queue }, sent);
  return read.map((send) => (send instanceof SqsError ? send : answer(queue, send)));
};

function readSend(queue: SqsQueue, entry: Params): Send {
  const content = readContent(entry);
  const [size, largest] = [sizeOf(content), queue.number("MaximumMessageSize")];
  if (size > largest) throw invalidValue("A message's size", `${largest} bytes or less`, size);
  const delay = entry.integer("DelaySeconds", 0, RANGES.DelaySeconds.max);
  const group = entry.token("MessageGroupId");
  const deduplicationId = entry.token("MessageDeduplicationId");
  if (queue.isFifo) {
    if (group === undefined) throw missing("MessageGroupId");
    if (delay) throw invalidValue("DelaySeconds", "left to a FIFO queue's own attribute", delay);
    if (deduplicationId === undefined && queue.attributes.ContentBasedDeduplication !== "true") {
      const message = "Give a MessageDeduplicationId, or the queue ContentBasedDeduplication.";
      throw new SqsError("InvalidParameterValue", message);
    }
  } else if (deduplicationId !== undefined) {
    throw invalidValue("MessageDeduplicationId", "given only to a FIFO queue", deduplicationId);
  }
  return {
    content,
    size,
    system: readSystemAttributes(entry),
    delay: (queue.isFifo ? undefined : delay) ?? queue.number("DelaySeconds"),
    group,
    deduplicationId,
  };
}

/**
 * Within the window, sends with one deduplication id get one idempotency key. Every one of them is
 * then enqueued, so a crash between the two writes loses nothing. A receipt holds the key of a deleted job.
 */
async function deduplicate(call: SqsCall, queue: SqsQueue, sends: readonly Send[]): Promise<void> {
  for (const send of sends) send.deduplicationId ??= await sha256OfBody(send.content.body);
  const isPerGroup = queue.attributes.DeduplicationScope === "messageGroup";
  const ids = sends.map((send) => `send ${send.deduplicationId} ${isPerGroup ? send.group : ""}`);
  const keys = await firstValues(call, queue, ids, newCallKey);
  for (const [index, send] of sends.entries()) send.idempotencyKey = keys[index];
}

function optionsFor({ caller, runtime }: SqsCall, queue: SqsQueue, send: Send): SendOptions {
  const labels = Object.entries({
    [LABELS.sender]: workerOf(caller),
    [LABELS.deduplicationId]: send.deduplicationId,
    [LABELS.traceHeader]: send.system[TRACE_HEADER]?.value,
  });
  const delay = send.delay * SECOND;
  const runAt = queue.definition?.delayedUntil ?? 0;
  return {
    queue: queue.queue,
    ...(runAt > wallTime(runtime.clock) + delay ? { runAt } : { delay }),
    expiresIn: queue.number("MessageRetentionPeriod") * SECOND,
    key: send.group,
    idempotencyKey: send.idempotencyKey,
    meta: Object.fromEntries(labels.filter((label): label is [string, string] => !!label[1])),
  };
}

/** Enqueues the jobs in order and in one call, without those that are refused. */
async function store(call: SqsCall, queue: SqsQueue, sends: readonly Send[]): Promise<void> {
  const jobs = new Map<Send, Submission>();
  for (const send of sends) {
    try {
      const accepted = await queue.format.accept(call, send.content, optionsFor(call, queue, send));
      if ("storedAs" in accepted) send.stored = accepted.storedAs;
      else jobs.set(send, accepted);
    } catch (error) {
      send.stored = entryFailure(error);
    }
  }
  while (jobs.size > 0) {
    const left = [...jobs.keys()];
    try {
      const enqueued = await submitAll(call, [...jobs.values()]);
      for (const [index, send] of left.entries()) send.stored = enqueued[index]?.id;
      return;
    } catch (error) {
      if (!isMillraceError(error)) throw error;
      const refusal = readRefusal(error);
      const send = refusal && left[refusal.index];
      if (!send) throw error;
      send.stored = entryFailure(new MillraceError(error.code, refusal.reason));
      jobs.delete(send);
    }
  }
}

async function sumsOf({ content, system }: Send): Promise<object> {
  return {
    MD5OfMessageBody: await md5OfBody(content.body),
    MD5OfMessageAttributes: await md5OfAttributes(content.attributes),
    MD5OfMessageSystemAttributes: await md5OfAttributes(system),
  };
}

function answer({ isFifo }: SqsQueue, { stored, sums }: Send): object {
  if (typeof stored !== "string") return stored as SqsError;
  return {
    MessageId: stored,
    ...sums,
    SequenceNumber: isFifo ? sequenceNumberOf(stored) : undefined,
  };
}
