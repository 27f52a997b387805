// How a queue's messages map to jobs, and the plain format, in which a message is a job of its own.
import { MillraceError } from "../../core/errors.ts";
import { invalidOption, isRecord, show } from "../../core/support/check.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { Held } from "../../engine/drain/leases.ts";
import type { Outcome } from "../../engine/drain/outcome-rules.ts";
import type { RemoteShard } from "../../engine/remote/shard.ts";
import type { RegainedJob } from "../../store/visibility.ts";
import type { ServiceCall } from "../http/route.ts";
import type { Submission } from "../http/submit.ts";
import type { Action, SqsCall } from "./action.ts";

export interface MessageAttribute {
  /** `String`, `Number` or `Binary`, perhaps followed by a full stop and a label. */
  type: string;
  /** In base64 if it is binary. */
  value: string;
}

export type MessageAttributes = Record<string, MessageAttribute>;

export interface MessageContent {
  body: string;
  attributes?: MessageAttributes;
}

/** What the send and its queue ask of the job: its queue, delay, expiry, group and deduplication. */
export type SendOptions = Pick<
  Submission,
  "queue" | "delay" | "runAt" | "expiresIn" | "key" | "idempotencyKey" | "meta"
>;

/** A job to enqueue with the rest of the batch, or the id of one that the format has stored itself. */
export type Accepted = Submission | { storedAs: string };

export interface MessageFormat {
  /** Defaults for the queue's attributes, in place of SQS's. */
  attributes?: Readonly<Record<string, string>>;
  /** What the endpoint serves beside SQS's own actions, once any queue has this format. */
  actions?: Readonly<Record<string, Action>>;
  /** Throws to refuse the message. A `Submission` is checked against the caller's queues. */
  accept(
    call: SqsCall,
    message: MessageContent,
    options: SendOptions,
  ): Accepted | Promise<Accepted>;
  /** The outcome of a job that has just been claimed, if it must not be received. */
  triage?(call: ServiceCall, shard: RemoteShard, job: Held): Promise<Outcome<Held> | undefined>;
  /** The message for a job that has just been received, and is hidden for `visibleIn` milliseconds. */
  render(call: ServiceCall, job: Held, visibleIn: number): MessageContent | Promise<MessageContent>;
  /** The outcome of a job whose message is deleted, or nothing to leave it running. Its `input` has not been read. */
  deleted(
    call: ServiceCall,
    shard: RemoteShard,
    job: Held,
    stored: RegainedJob,
  ): Outcome<Held> | undefined | Promise<Outcome<Held> | undefined>;
}

/** The name of a job that was sent as a message. Its input is a `MessageContent`. */
const MESSAGE_JOB = "sqs.message";
/** The attribute that names any other job. */
const NAME_ATTRIBUTE = "millrace.job";
/** Celery's result backend puts this on each task whose result it may be asked for. */
const AWAITED_ATTRIBUTE = "millrace.celery";

export const PLAIN_FORMAT: MessageFormat = {
  accept(_, input, options) {
    if (!input.attributes?.[AWAITED_ATTRIBUTE]) return { ...options, name: MESSAGE_JOB, input };
    const message = `Queue ${show(options.queue)} is not marked for Celery, so this task would never have a result.`;
    throw new MillraceError("invalid_request", message);
  },
  render(_, { claimed: { name, input } }) {
    const sent = name === MESSAGE_JOB ? decodeValue(input) : undefined;
    if (isContent(sent)) return sent;
    const attributes = { [NAME_ATTRIBUTE]: { type: "String", value: name } };
    return { body: input ?? "null", attributes };
  },
  deleted: (_, shard, job) =>
    shard.rules.succeeded(job, shard.policyOf(job.claimed.name), undefined),
};

export function isBinary({ type }: Pick<MessageAttribute, "type">): boolean {
  return type.startsWith("Binary");
}

export function isBase64(text: string): boolean {
  return text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text);
}

// Anyone may enqueue a job of that name, with any input.
function isContent(input: unknown): input is MessageContent {
  if (!isRecord(input) || typeof input.body !== "string") return false;
  const { attributes = {} } = input;
  return isRecord(attributes) && Object.values(attributes).every(isAttribute);
}

function isAttribute(given: unknown): boolean {
  if (!isRecord(given)) return false;
  const { type, value } = given;
  if (typeof type !== "string" || typeof value !== "string") return false;
  return !isBinary({ type }) || isBase64(value);
}

/** How a queue's messages are read and written, such as `celery()` from `millrace/celery`. */
export interface SqsFormat {
  readonly "~format": unknown;
}

export function sealFormat(format: MessageFormat): SqsFormat {
  return { "~format": format };
}

export function resolveFormats(
  formats: Readonly<Record<string, SqsFormat>> = {},
): Map<string, MessageFormat> {
  if (!isRecord(formats)) throw invalidOption("formats", "an object keyed by queue name", formats);
  return new Map(
    Object.entries(formats).map(([name, sealed]) => {
      if (isRecord(sealed?.["~format"])) return [name, sealed["~format"] as never];
      throw invalidOption(`formats[${show(name)}]`, "a format, such as celery()", sealed);
    }),
  );
}
