// The routes for remote workers: claim, extend, ack and fail.
import * as z from "zod";
import { claimJobs } from "../../../engine/remote/claim.ts";
import { ackJob, extendLease, failJob } from "../../../engine/remote/settle.ts";
import { workerOf } from "../../../engine/remote/shard.ts";
import { ok, type Route, route } from "../route.ts";
import { anyJson, duration, fields, text } from "../schemas/fields.ts";
import { jobState, leasedJob } from "../schemas/replies.ts";

const lease = text("From the claim.");
const leaseFor = duration(
  "How long the lease lasts from now, up to 12 hours. Default: the queue's lease for a claim, and as claimed for an extend.",
).optional();
const worker = text(
  "Names this worker among the queue's consumers, in up to 100 characters. Default: its credentials' name.",
).optional();
const IF_REFUSED =
  "A 409 means that the lease no longer holds the job, and that nothing was changed.";

export const working: Route[] = [
  route({
    id: "claimJobs",
    method: "POST",
    path: "/queues/{queue}/claim",
    summary: "Claim jobs, waiting for one if there are none",
    scope: "consume",
    isLongPoll: true,
    body: fields({
      limit: z.int().describe("The most jobs to take, up to 1,000. Default 1.").optional(),
      wait: duration('How long to wait, up to a minute. Default "20s".').optional(),
      leaseFor,
      worker,
    }),
    replies: ok(z.object({ jobs: z.array(leasedJob) }), "The jobs, or none if the wait ran out."),
    handle: async ({ c, runtime, caller, params, body }) => ({
      jobs: await claimJobs(
        runtime,
        params.queue,
        { worker: workerOf(caller), ...body },
        c.req.raw.signal,
      ),
    }),
  }),
  route({
    id: "extendLease",
    method: "POST",
    path: "/jobs/{id}/extend",
    summary: "Keep a job, and report its progress",
    description: IF_REFUSED,
    scope: "consume",
    body: fields({ lease, leaseFor, worker, progress: anyJson("Up to 8 KiB.") }),
    replies: ok(
      z.object({ leaseFor: z.int() }),
      "The lease lasts at least this many milliseconds more.",
    ),
    handle: async ({ runtime, caller, params: { id }, body: { lease, ...options } }) => ({
      leaseFor: await extendLease(runtime, { id, lease }, { worker: workerOf(caller), ...options }),
    }),
  }),
  route({
    id: "ackJob",
    method: "POST",
    path: "/jobs/{id}/ack",
    summary: "Finish a job",
    description: `It is safe to repeat. ${IF_REFUSED}`,
    scope: "consume",
    body: fields({ lease, result: anyJson("Up to 1 MiB.") }),
    replies: ok(jobState, "It has succeeded."),
    handle: async ({ runtime, params: { id }, body: { lease, result } }) => ({
      id,
      state: await ackJob(runtime, { id, lease }, result),
    }),
  }),
  route({
    id: "failJob",
    method: "POST",
    path: "/jobs/{id}/fail",
    summary: "Fail an attempt, or put a job off",
    description: `The job's retry policy decides what follows. It is safe to repeat. ${IF_REFUSED}`,
    scope: "consume",
    body: fields({
      lease,
      error: fields({
        message: z.string(),
        ...z.object({ name: z.string(), code: z.string(), stack: z.string() }).partial().shape,
      })
        .describe("Needed, except with snooze.")
        .optional(),
      permanent: z.boolean().describe("The job dies at once.").optional(),
      retryAfter: duration("The wait before the next attempt, in place of the backoff.").optional(),
      snooze: duration("Run it again after this long, at no cost to its attempts.").optional(),
    }),
    replies: ok(jobState, "Whether it will run again, or is dead."),
    handle: async ({ runtime, params: { id }, body: { lease, ...failure } }) => ({
      id,
      state: await failJob(runtime, { id, lease }, failure),
    }),
  }),
];
