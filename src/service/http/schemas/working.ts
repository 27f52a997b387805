// The schemas of what remote workers send and are sent.
import * as z from "zod";
import { anyJson, duration, fields, named, state, text, texts } from "./fields.ts";
import { problem, step, time } from "./replies.ts";

export const lease = text("From the claim.");
export const leaseFor = duration(
  "How long the lease lasts from now, up to 12 hours. Default: the queue's lease for a claim, and as claimed for an extend.",
).optional();
export const worker = text(
  "Names this worker among the queue's consumers, in up to 100 characters. Default: its credentials' name.",
).optional();

export const claim = {
  limit: z.int().describe("The most jobs to take, up to 1,000. Default 1.").optional(),
  wait: duration('How long to wait, up to a minute. Default "20s".').optional(),
  leaseFor,
  worker,
};

export const ack = { result: anyJson("Up to 1 MiB.") };

export const failure = {
  error: fields({
    message: z.string(),
    ...z.object({ name: z.string(), code: z.string(), stack: z.string() }).partial().shape,
  })
    .describe("Needed, except with snooze.")
    .optional(),
  permanent: z.boolean().describe("It is not tried again.").optional(),
  retryAfter: duration("The wait before the next attempt, in place of the backoff.").optional(),
  snooze: duration("Run it again after this long, at no cost to its attempts.").optional(),
};

export const fail = {
  ...failure,
  blame: texts
    .describe(
      "The keys of the failed steps and timed-out waits to run again, if the job dies and is retried. Default: the last step, if it failed.",
    )
    .optional(),
};

export const settlement = named(
  "Settlement",
  fields({
    id: z.string(),
    lease,
    ack: fields(ack).describe("Give one of ack and fail.").optional(),
    fail: fields(fail).optional(),
  }),
);

export const settled = named(
  "Settled",
  z.object({
    id: text("null if the entry had none.").nullable(),
    state: state.describe("Present if it was settled.").optional(),
    error: problem
      .pick({ status: true, code: true, detail: true })
      .describe("Otherwise, what its own ack or fail would have answered.")
      .optional(),
  }),
);

export const count = z
  .int()
  .describe("How many of this kind and name the run has begun before, from its top. From 0.");

export const remoteStep = named(
  "RemoteStep",
  z.object({
    key: text("Stands for it in a failure's blame."),
    ...step.pick({ kind: true, state: true, attempts: true, error: true }).shape,
    name: text(`For a wait, its signals' names, joined by " | ".`),
    count,
    until: time.describe("While it waits: the end of its sleep, timeout or backoff.").nullable(),
    result: z.unknown().describe("What a step returned, or a signal's value. Otherwise null."),
    signal: text(
      "The signal that a wait took. One that succeeded with none has timed out.",
    ).nullable(),
  }),
);
