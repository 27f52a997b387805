// ReceiveMessage.
import { wallTime } from "../../../core/support/clock.ts";
import { SECOND } from "../../../core/support/duration.ts";
import type { Held } from "../../../engine/drain/leases.ts";
import { firstReceiveTimes } from "../../../engine/messages/in-flight.ts";
import { earlierReceives, newVisibilityLease, receivedAt } from "../../../engine/messages/lease.ts";
import { type ReceiveOptions, receiveJobs } from "../../../engine/messages/receive.ts";
import { workerOf } from "../../../engine/remote/shard.ts";
import type { Action, SqsCall } from "../action.ts";
import { selectAttributes, TRACE_HEADER, writeAttributes } from "./content.ts";
import { firstValues } from "./deduplication.ts";
import { md5OfAttributes, md5OfBody } from "./digests.ts";
import { writeHandle } from "./handle.ts";
import { factsOf, sequenceNumberOf } from "./message-facts.ts";
import { Params } from "./params.ts";
import { arnOf, findQueue, nameInUrl, type SqsQueue } from "./queue.ts";
import { RANGES } from "./queue-attributes.ts";
import { receiveLimitOf } from "./redrive.ts";

const FIRST_RECEIVE = "ApproximateFirstReceiveTimestamp";

export const receiveMessage: Action = {
  scopes: ["consume"],
  isLongPoll: true,
  async run(call, body) {
    const request = new Params(body);
    const patterns = request.texts("MessageAttributeNames");
    const asked = [
      ...request.texts("AttributeNames"),
      ...request.texts("MessageSystemAttributeNames"),
    ];
    const isAsked = (name: string): boolean => asked.includes(name) || asked.includes("All");
    const queue = await findQueue(call, nameInUrl(request));
    const { jobs, visibleIn } = await receive(call, queue, request);
    if (jobs.length === 0) return {};
    const firstTimes = await firstReceiveTimes(call.runtime, isAsked(FIRST_RECEIVE) ? jobs : []);
    const messages = jobs.map(async (job) => {
      const { claimed, lease } = job;
      const content = await queue.format.render(call, job, visibleIn);
      const attributes = selectAttributes(content.attributes ?? {}, patterns);
      const system = Object.entries(systemAttributes(queue, job, firstTimes.get(claimed.id)))
        .filter(([name, value]) => value !== undefined && isAsked(name))
        .map(([name, value]) => [name, String(value)]);
      return {
        MessageId: factsOf(claimed).messageId,
        ReceiptHandle: writeHandle({ id: claimed.id, lease }),
        Body: content.body,
        MD5OfBody: await md5OfBody(content.body),
        Attributes: system.length > 0 ? Object.fromEntries(system) : undefined,
        MessageAttributes: writeAttributes(attributes),
        MD5OfMessageAttributes: await md5OfAttributes(attributes),
      };
    });
    return { Messages: await Promise.all(messages) };
  },
};

async function receive(
  call: SqsCall,
  queue: SqsQueue,
  request: Params,
): Promise<{ jobs: Held[]; visibleIn: number }> {
  const milliseconds = (member: string, attribute: keyof typeof RANGES): number =>
    (request.integer(member, 0, RANGES[attribute].max) ?? queue.number(attribute)) * SECOND;
  const options: ReceiveOptions = {
    limit: request.integer("MaxNumberOfMessages", 1, 10) ?? 1,
    wait: milliseconds("WaitTimeSeconds", "ReceiveMessageWaitTimeSeconds"),
    visibleIn: milliseconds("VisibilityTimeout", "VisibilityTimeout"),
    worker: workerOf(call.caller),
    isOrdered: queue.isFifo,
    receiveLimit: receiveLimitOf(call, queue),
    triage: (shard, job) => queue.format.triage?.(call, shard, job),
    lease: await leaseOfAttempt(call, queue, request),
  };
  const jobs = await receiveJobs(call.runtime, queue.queue, options, call.signal);
  return { jobs, visibleIn: options.visibleIn };
}

/** A store answers a claim under a lease that it has seen with the jobs that the lease still holds. */
async function leaseOfAttempt(
  call: SqsCall,
  queue: SqsQueue,
  request: Params,
): Promise<string | undefined> {
  const attempt = queue.isFifo && request.token("ReceiveRequestAttemptId");
  if (!attempt) return undefined;
  const newLease = (): string => newVisibilityLease(wallTime(call.runtime.clock));
  return (await firstValues(call, queue, [`receive ${attempt}`], newLease))[0];
}

function systemAttributes(
  { isFifo }: SqsQueue,
  { claimed, lease }: Held,
  firstReceivedAt = receivedAt(lease),
): Record<string, string | number | undefined> {
  const facts = factsOf(claimed);
  return {
    SenderId: facts.sender,
    SentTimestamp: facts.sentAt,
    ApproximateReceiveCount: facts.receivesElsewhere + earlierReceives(claimed) + 1,
    // The two times come from different clocks.
    [FIRST_RECEIVE]: Math.max(firstReceivedAt, claimed.enqueuedAt),
    MessageGroupId: claimed.key,
    MessageDeduplicationId: facts.deduplicationId,
    SequenceNumber: isFifo ? sequenceNumberOf(claimed.id) : undefined,
    [TRACE_HEADER]: facts.traceHeader,
    DeadLetterQueueSourceArn: facts.source && arnOf(facts.source),
  };
}
