import { MillraceError } from "../errors.ts";
import { newJobId } from "../job/id.ts";
import { checkQueueName } from "../job/names.ts";
import type { NewJob } from "../store/queue.ts";
import {
  checkChoice,
  checkInteger,
  checkOptions,
  checkText,
  invalidOption,
  isRecord,
} from "../support/check.ts";
import { parseDuration, parseOptionalDuration } from "../support/duration.ts";
import { encodeValue } from "../values/json.ts";
import type { Connection } from "./connection.ts";
import type { EnqueueOptions } from "./enqueue-types.ts";
import type { JobDraft } from "./middleware.ts";

const OPTIONS = [
  ...["queue", "priority", "delay", "runAt", "idempotencyKey", "keepFor", "meta", "tx"],
  ...["key", "unique", "debounce", "expiresIn", "expiresAt"],
];
const RIVALS = [
  ["delay", "runAt", "debounce"],
  ["idempotencyKey", "unique", "debounce"],
  ["expiresIn", "expiresAt"],
] as const;
const ISO_WITH_ZONE = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)$/;
const YEAR_10000 = 253_402_300_800_000;

export function checkEnqueueOptions(options: unknown): void {
  checkOptions(options, OPTIONS, "enqueue()");
}

export function toNewJob(
  { name, input, options }: JobDraft,
  connection: Pick<Connection, "nextShard">,
): NewJob {
  const { priority = 0, delay, runAt, idempotencyKey, keepFor, meta } = options;
  const { key, unique, debounce, expiresIn, expiresAt } = options;
  if (runAt !== undefined || unique || debounce || expiresAt !== undefined) refuseRivals(options);
  const queue = checkQueueName(options.queue);
  // Only the first shard is the same for every producer and every count, so it holds the keys.
  const hasKey = (idempotencyKey ?? key ?? unique ?? debounce) !== undefined;
  const job: NewJob = {
    id: newJobId(hasKey ? queue : connection.nextShard(queue)),
    name,
    input: encodeValue(input, "input"),
    meta: meta === undefined ? null : encodeMeta(meta),
    priority: checkPriority(priority),
    runAt: runAt === undefined ? null : parseMoment(runAt, "runAt"),
    delay: delay === undefined ? 0 : parseDelay(delay, "delay"),
    idempotencyKey:
      idempotencyKey === undefined ? null : checkKey(idempotencyKey, "idempotencyKey"),
    keepFor: parseOptionalDuration(keepFor, "keepFor") ?? null,
  };
  if (key !== undefined) job.key = checkKey(key, "key");
  if (expiresAt !== undefined) job.expiresAt = parseMoment(expiresAt, "expiresAt");
  if (expiresIn !== undefined) job.expiresIn = parseDelay(expiresIn, "expiresIn", 1);
  if (unique !== undefined) {
    checkOptions(unique, ["key", "onConflict"], "unique");
    const choice = checkChoice(unique.onConflict, "unique.onConflict", [
      "keep",
      "replace",
      "reject",
    ]);
    job.unique = { key: checkKey(unique.key, "unique.key"), replaces: choice === "replace" };
  }
  if (debounce !== undefined) {
    checkOptions(debounce, ["key", "wait", "maxWait"], "debounce");
    job.delay = parseDuration(debounce.wait, "debounce.wait");
    const maxWait = parseOptionalDuration(debounce.maxWait, "debounce.maxWait", job.delay);
    job.unique = { key: checkKey(debounce.key, "debounce.key"), replaces: true, maxWait };
  }
  return job;
}

function refuseRivals(options: EnqueueOptions): void {
  for (const names of RIVALS) {
    const [one, other] = names.filter((name) => options[name] !== undefined);
    if (other)
      throw new MillraceError("invalid_option", `Give a job ${one} or ${other}, not both.`);
  }
}

export function checkPriority(value: unknown): number {
  return checkInteger(value, "priority", -(2 ** 31));
}

export function checkKey(value: unknown, what: string): string {
  return checkText(value, what, 512);
}

function encodeMeta(meta: unknown): string | null {
  if (!isRecord(meta)) throw invalidOption("meta", "an object of strings", meta);
  const wrong = Object.values(meta).find((value) => typeof value !== "string");
  if (wrong !== undefined) throw invalidOption("Each value in meta", "a string", wrong);
  return encodeValue(meta, "meta");
}

// The next two catch a time in the wrong unit or option, which would run decades early or late.
export function parseDelay(value: unknown, what: string, min = 0): number {
  if (typeof value === "number" && value >= 1e12) {
    throw invalidOption(
      what,
      "a length of time; for a moment in time, use runAt or expiresAt",
      value,
    );
  }
  return parseDuration(value, what, min);
}

export function parseMoment(value: unknown, what: string): number {
  if (typeof value === "number" && value >= 1e9 && value < 1e10) {
    throw invalidOption(what, "in milliseconds, but this looks like seconds", value);
  }
  const time =
    value instanceof Date ? value.getTime() : typeof value === "string" ? parseIso(value) : value;
  if (typeof time === "number" && time >= 0 && time < YEAR_10000) return Math.ceil(time);
  const expected =
    'a Date, milliseconds since 1970, or an ISO time with its zone such as "2030-01-31T09:00:00Z", ' +
    "in the years 1970 to 9999";
  throw invalidOption(what, expected, value);
}

function parseIso(text: string): number {
  const day = ISO_WITH_ZONE.exec(text)?.[1];
  // Date.parse would roll 30 February over into March.
  return day && new Date(day).toJSON()?.startsWith(day) ? Date.parse(text) : Number.NaN;
}
