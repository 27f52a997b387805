// The attributes that a queue can be given, with their defaults and checks.
import { isRecord, show } from "../../../core/support/check.ts";
import { SqsError } from "../errors.ts";
import type { Params } from "./params.ts";

/** As SQS writes them. */
export type QueueAttributes = Readonly<Record<string, string>>;

export const RANGES = {
  DelaySeconds: { min: 0, max: 900, usual: 0 },
  MaximumMessageSize: { min: 1024, max: 1_048_576, usual: 1_048_576 },
  MessageRetentionPeriod: { min: 60, max: 1_209_600, usual: 345_600 },
  ReceiveMessageWaitTimeSeconds: { min: 0, max: 20, usual: 0 },
  VisibilityTimeout: { min: 0, max: 43_200, usual: 30 },
} as const;

/** The first of each is its default. */
const FIFO_CHOICES: Record<string, readonly [string, ...string[]]> = {
  FifoQueue: ["true"],
  ContentBasedDeduplication: ["false", "true"],
  DeduplicationScope: ["queue", "messageGroup"],
  FifoThroughputLimit: ["perQueue", "perMessageGroupId"],
};

/** To accept one would promise a protection that is not there. Each has the value that asks for nothing. */
const NOT_SERVED: Record<string, string> = {
  Policy: "",
  RedriveAllowPolicy: "",
  KmsMasterKeyId: "",
  KmsDataKeyReusePeriodSeconds: "300",
  SqsManagedSseEnabled: "false",
};

export const SETTABLE_NAMES: readonly string[] = [
  ...[RANGES, FIFO_CHOICES, NOT_SERVED].flatMap(Object.keys),
  "RedrivePolicy",
];

export interface RedrivePolicy {
  deadLetterTargetArn: string;
  maxReceiveCount: number;
}

export function defaultAttributes(isFifo: boolean): QueueAttributes {
  return Object.fromEntries([
    ...Object.entries(RANGES).map(([name, { usual }]) => [name, String(usual)]),
    ...Object.entries(isFifo ? FIFO_CHOICES : {}).map(([name, [usual]]) => [name, usual]),
  ]);
}

export function unknownAttribute(name: string): SqsError {
  return new SqsError("InvalidAttributeName", `This queue takes no attribute ${show(name)}.`);
}

function invalidAttribute(name: string, expected: string, value: unknown): SqsError {
  return new SqsError("InvalidAttributeValue", `${name} must be ${expected}; got ${show(value)}.`);
}

/** In one spelling each, so that they can be compared. An empty value removes its attribute. */
export function readQueueAttributes(request: Params, isFifo: boolean): QueueAttributes {
  const read = request.entries("Attributes").map(([name, value]) => {
    if (!SETTABLE_NAMES.includes(name)) throw unknownAttribute(name);
    if (typeof value !== "string") throw invalidAttribute(name, "a string", value);
    return [name, readValue(name, value, isFifo)];
  });
  return Object.fromEntries(read);
}

function readValue(name: string, value: string, isFifo: boolean): string {
  if (name === "RedrivePolicy") return value && JSON.stringify(readRedrivePolicy(value));
  if (name in RANGES) {
    const { min, max } = RANGES[name as keyof typeof RANGES];
    return String(readInteger(name, value, min, max));
  }
  const isValue = (choice: string | undefined): boolean =>
    choice?.toLowerCase() === value.toLowerCase();
  if (isValue(NOT_SERVED[name]) || (name === "FifoQueue" && !isFifo && isValue("false"))) return "";
  const choices = FIFO_CHOICES[name];
  if (!choices) {
    const message = `Millrace does not serve ${name}. Its tokens decide who may use a queue, and its database how messages are encrypted.`;
    throw new SqsError("UnsupportedOperation", message);
  }
  if (!isFifo) throw unknownAttribute(name);
  const chosen = choices.find(isValue);
  if (!chosen) throw invalidAttribute(name, choices.join(" or "), value);
  return chosen;
}

function readInteger(name: string, value: unknown, min: number, max: number): number {
  const isWhole = typeof value !== "object" && /^\d+$/.test(String(value));
  if (isWhole && Number(value) >= min && Number(value) <= max) return Number(value);
  throw invalidAttribute(name, `a whole number from ${min} to ${max}`, value);
}

function readRedrivePolicy(text: string): RedrivePolicy {
  let policy: unknown;
  try {
    policy = text.length <= 1000 && JSON.parse(text);
  } catch {
    // Refused below.
  }
  if (!isRecord(policy) || typeof policy.deadLetterTargetArn !== "string")
    throw invalidAttribute("RedrivePolicy", "a JSON object with a deadLetterTargetArn", text);
  return {
    deadLetterTargetArn: policy.deadLetterTargetArn,
    maxReceiveCount: readInteger("maxReceiveCount", policy.maxReceiveCount ?? 10, 1, 1000),
  };
}
