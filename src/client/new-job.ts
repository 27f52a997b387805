import { MillraceError } from "../errors.ts";
import { newJobId } from "../job/id.ts";
import { checkQueueName } from "../job/names.ts";
import type { NewJob } from "../store/queue.ts";
import {
  checkInteger,
  checkOptions,
  checkText,
  invalidOption,
  isRecord,
} from "../support/check.ts";
import { parseDuration, parseOptionalDuration } from "../support/duration.ts";
import { encodeValue } from "../values/json.ts";
import type { Connection } from "./connection.ts";
import type { JobDraft } from "./middleware.ts";

const OPTIONS = ["queue", "priority", "delay", "runAt", "idempotencyKey", "keepFor", "meta", "tx"];
const ISO_WITH_ZONE = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)$/;
const YEAR_10000 = 253_402_300_800_000;

export function checkEnqueueOptions(options: unknown): void {
  checkOptions(options, OPTIONS, "enqueue()");
}

export function toNewJob({ name, input, options }: JobDraft, connection: Connection): NewJob {
  const { priority = 0, delay, runAt, idempotencyKey, keepFor, meta } = options;
  if (delay !== undefined && runAt !== undefined) {
    throw new MillraceError("invalid_option", "Give a job delay or runAt, not both.");
  }
  const queue = checkQueueName(options.queue);
  return {
    // Only the first shard is the same for every producer and every count, so it holds the keys.
    id: newJobId(idempotencyKey === undefined ? connection.nextShard(queue) : queue),
    name,
    input: encodeValue(input, "input"),
    meta: meta === undefined ? null : encodeMeta(meta),
    priority: checkInteger(priority, "priority", -(2 ** 31)),
    runAt: runAt === undefined ? null : parseRunAt(runAt),
    delay: delay === undefined ? 0 : parseDelay(delay),
    idempotencyKey:
      idempotencyKey === undefined ? null : checkText(idempotencyKey, "idempotencyKey", 512),
    keepFor: parseOptionalDuration(keepFor, "keepFor") ?? null,
  };
}

function encodeMeta(meta: unknown): string | null {
  if (!isRecord(meta)) throw invalidOption("meta", "an object of strings", meta);
  const wrong = Object.values(meta).find((value) => typeof value !== "string");
  if (wrong !== undefined) throw invalidOption("Each value in meta", "a string", wrong);
  return encodeValue(meta, "meta");
}

// The next two catch a time in the wrong unit or option, which would run decades early or late.
function parseDelay(value: unknown): number {
  if (typeof value === "number" && value >= 1e12) {
    throw invalidOption("delay", "a length of time; for a moment in time, use runAt", value);
  }
  return parseDuration(value, "delay");
}

function parseRunAt(value: unknown): number {
  if (typeof value === "number" && value >= 1e9 && value < 1e10) {
    throw invalidOption("runAt", "in milliseconds, but this looks like seconds", value);
  }
  const time =
    value instanceof Date ? value.getTime() : typeof value === "string" ? parseIso(value) : value;
  if (typeof time === "number" && time >= 0 && time < YEAR_10000) return Math.ceil(time);
  const expected =
    'a Date, milliseconds since 1970, or an ISO time with its zone such as "2030-01-31T09:00:00Z", ' +
    "in the years 1970 to 9999";
  throw invalidOption("runAt", expected, value);
}

function parseIso(text: string): number {
  const day = ISO_WITH_ZONE.exec(text)?.[1];
  // Date.parse would roll 30 February over into March.
  return day && new Date(day).toJSON()?.startsWith(day) ? Date.parse(text) : Number.NaN;
}
