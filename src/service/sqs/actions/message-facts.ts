// What SQS says of a message besides its content, as read from its job.
import { decodeMeta } from "../../../core/job/view.ts";
import type { ClaimedJob } from "../../../store/queue.ts";

/** In a job's `meta`. The last four are for a message that was moved to a dead-letter queue. */
export const LABELS = {
  sender: "sqs.sender",
  deduplicationId: "sqs.deduplicationId",
  traceHeader: "sqs.traceHeader",
  messageId: "sqs.messageId",
  sentAt: "sqs.sentAt",
  receivesElsewhere: "sqs.receives",
  source: "sqs.source",
} as const;

export interface MessageFacts {
  messageId: string;
  sentAt: number;
  receivesElsewhere: number;
  sender: string | undefined;
  deduplicationId: string | undefined;
  traceHeader: string | undefined;
  source: string | undefined;
}

export function factsOf(job: ClaimedJob): MessageFacts {
  const meta = decodeMeta(job.meta);
  return {
    messageId: meta[LABELS.messageId] ?? job.id,
    sentAt: Number(meta[LABELS.sentAt]) || job.enqueuedAt,
    receivesElsewhere: Number(meta[LABELS.receivesElsewhere]) || 0,
    sender: meta[LABELS.sender],
    deduplicationId: meta[LABELS.deduplicationId],
    traceHeader: meta[LABELS.traceHeader],
    source: meta[LABELS.source],
  };
}

/** The digits that a job's id starts with, in decimal. It rises as ids do, and has 115 bits. */
export function sequenceNumberOf(id: string): string {
  let number = 0n;
  for (const digit of id.split("_", 1).join(""))
    number = number * 32n + BigInt(Number.parseInt(digit, 32));
  return String(number);
}
