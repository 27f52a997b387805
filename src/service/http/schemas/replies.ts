import * as z from "zod";
import { JOB_STATES } from "../../../core/job/state.ts";
import { anyJson, labels, named, state, text } from "./fields.ts";

export const time = z.iso.datetime();
export const cursor = text("Pass it back for the next page. null on the last.").nullable();
const maybeText = z.string().nullable();
const result = anyJson("Absent until it has succeeded, or if it gave none.");
const briefError = { name: z.string(), message: z.string(), code: z.string().optional() };
const errorDetails = z
  .object({
    stack: z.string(),
    cause: z.string(),
    causes: z.array(z.looseObject(briefError)).describe("Nearest first, each with its own fields."),
    omittedCauses: z.int(),
    fields: z.record(z.string(), z.unknown()).describe("Its own numeric and boolean fields."),
    step: z.string(),
    child: z.string(),
  })
  .partial().shape;

export const problem = named(
  "Problem",
  z.object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: text("The cause, and what to do about it."),
    code: text("Stable, so match on this."),
    requestId: z.string().optional(),
    id: text("For duplicate_job: the job that holds the key.").optional(),
  }),
);

export const enqueued = named(
  "Enqueued",
  z.object({
    id: z.string(),
    created: z.boolean().describe("false if its key belonged to an earlier job, whose id this is."),
  }),
);

export const jobState = named("JobState", z.object({ id: z.string(), state }));

const jobError = named(
  "JobError",
  z.object({ attempt: z.int(), at: time, ...briefError, ...errorDetails }),
);

export const job = named(
  "Job",
  z.object({
    id: z.string(),
    name: z.string(),
    queue: z.string(),
    state,
    priority: z.int(),
    attempt: z.int().describe("Attempts made so far, one that is running included."),
    lostLeases: z.int(),
    input: anyJson("Absent if it was given none."),
    result,
    progress: anyJson("As last reported."),
    error: jobError.nullable().describe("The latest, unless it has since succeeded."),
    errors: z.array(jobError),
    key: maybeText,
    idempotencyKey: maybeText,
    uniqueKey: maybeText,
    parentId: maybeText,
    meta: labels,
    tags: z.array(z.string()),
    enqueuedAt: time,
    runAt: time,
    expiresAt: time.nullable(),
    startedAt: time.nullable(),
    finishedAt: time.nullable(),
  }),
);

export const jobPage = named(
  "JobPage",
  z.object({ jobs: z.array(job).describe("Newest first."), cursor }),
);

export const update = named(
  "JobUpdate",
  z.object({
    id: z.string(),
    state,
    attempt: z.int(),
    progress: anyJson("As last reported."),
    result,
    error: z.object(briefError).nullable(),
  }),
);

export const step = named(
  "Step",
  z.object({
    name: z.string(),
    kind: z.string(),
    state: z.enum(["waiting", "succeeded", "failed"]),
    attempts: z.int(),
    startedAt: time,
    finishedAt: time.nullable(),
    until: time.nullable(),
    result,
    error: z.object({ ...briefError, ...errorDetails }).nullable(),
    children: z.array(z.string()),
  }),
);

export const leasedJob = named(
  "LeasedJob",
  z.object({
    id: z.string(),
    name: z.string(),
    queue: z.string(),
    input: z.unknown().describe("null if it was given none."),
    attempt: z.int().describe("From 1."),
    lostLeases: z.int().describe("How often a worker has vanished while holding it."),
    key: maybeText,
    meta: labels,
    enqueuedAt: time,
    lease: text("Send it back with extend, ack and fail."),
    leaseFor: z.int().describe("Milliseconds until another worker may be given the job."),
    stepsCursor: text("Where to load its saved steps from. null if it has none.").nullable(),
  }),
);

const rate = z.object({ limit: z.int(), per: z.int() }).optional();

export const queue = named(
  "Queue",
  z.object({
    queue: z.string(),
    ...Object.fromEntries(JOB_STATES.map((each) => [each, z.int()])),
    paused: z.boolean(),
    limits: z.object({
      limit: z.int().optional(),
      perKey: z.int().optional(),
      rate,
      ratePerKey: rate,
    }),
    nextDueAt: time.nullable(),
  }),
);

export const sun = {
  event: z.enum(["sunrise", "sunset"]),
  latitude: z.number(),
  longitude: z.number(),
};
export const missed = z.enum(["latest", "all", "skip"]);
export const overlap = z.enum(["allow", "skip"]);

export const schedule = named(
  "Schedule",
  z.object({
    name: z.string(),
    job: z.string(),
    queue: z.string(),
    priority: z.int(),
    missed,
    overlap,
    input: anyJson("The same for every run."),
    ...z
      .object({
        key: z.string(),
        expiresIn: z.int(),
        tags: z.array(z.string()),
        cron: z.string(),
        timezone: z.string(),
        every: z.int(),
        sun: z.object(sun),
      })
      .partial().shape,
    paused: z.boolean(),
    declared: z.boolean().describe("It comes from the service's code."),
    nextRunAt: time.nullable(),
    lastRunAt: time.nullable(),
  }),
);
