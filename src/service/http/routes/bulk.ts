import * as z from "zod";
import { retryAll } from "../../../admin/control.ts";
import type { Runtime } from "../../../mill.ts";
import type { BulkDeps, JobFilter } from "../../../producer/control/bulk.ts";
import { cancelAll } from "../../../producer/control/cancel.ts";
import { signalAll } from "../../../producer/control/signal-all.ts";
import { requireQueue, requireScope } from "../auth/caller.ts";
import { ok, type Route, route, type ServiceCall } from "../route.ts";
import { anyJson, fields, named, state, text } from "../schemas/fields.ts";
import { withKey } from "../submit.ts";
import { filters } from "./jobs.ts";

// Not `fields()`, which drops nulls: a filter that is null by mistake must not select more jobs.
const filter = named(
  "JobFilter",
  z
    .strictObject({
      ...filters,
      state: state.optional(),
      limit: z
        .int()
        .describe("The most jobs to take in one call. Default 1,000, the most.")
        .optional(),
    })
    .describe("As for GET /jobs. It needs at least one field beside limit."),
);

const common = {
  method: "POST",
  description:
    "Each call takes a slice, of the queues that the caller may use. Send the same request again while more is true.",
  replies: ok(
    named("BulkResult", z.object({ count: z.int(), more: z.boolean() })),
    "How many jobs this call changed.",
  ),
} as const;

function depsFor({ runtime, caller }: ServiceCall, { queue }: JobFilter): Runtime & BulkDeps {
  if (queue) requireQueue(caller, queue);
  return { ...runtime, onlyQueues: caller.queues };
}

export const bulk: Route[] = [
  route({
    ...common,
    id: "signalJobs",
    path: "/jobs/signal",
    summary: "Signal the unfinished jobs that match a filter",
    scope: "enqueue",
    takesIdempotencyKey: true,
    body: fields({
      filter,
      name: text("What the workflows wait for."),
      value: anyJson("Up to 1 MiB."),
      idempotencyKey: text(
        "A job takes one signal with this name and key. By default the value stands for the key.",
      ).optional(),
    }),
    async handle(call) {
      const { filter, name, value, ...options } = call.body;
      // The count would tell what the jobs' inputs hold.
      if (filter.search !== undefined) requireScope(call.caller, "read");
      const keyed = withKey(options, call.idempotencyKey);
      return signalAll(depsFor(call, filter), filter, { name, value }, keyed);
    },
  }),
  route({
    ...common,
    id: "cancelJobs",
    path: "/jobs/cancel",
    summary: "Cancel the unfinished jobs that match a filter, and their children",
    scope: "admin",
    body: fields({
      filter,
      undo: z
        .boolean()
        .describe("Whether steps are undone first. Default: each job's undoOnCancel.")
        .optional(),
    }),
    async handle(call) {
      const { filter, ...options } = call.body;
      return cancelAll(depsFor(call, filter), filter, options);
    },
  }),
  route({
    ...common,
    id: "retryJobs",
    path: "/jobs/retry",
    summary: "Run the dead and cancelled jobs that match a filter again",
    scope: "admin",
    body: fields({ filter }),
    handle: async (call) => retryAll(depsFor(call, call.body.filter), call.body.filter),
  }),
];
