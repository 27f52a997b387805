import * as z from "zod";
import { PURGEABLE_STATES } from "../../../store/admin.ts";
import { mayUse } from "../auth/caller.ts";
import { ok, type Route, route } from "../route.ts";
import { duration, fields } from "../schemas/fields.ts";
import { cursor, queue } from "../schemas/replies.ts";
import { filtersInQueue } from "./jobs.ts";

const rate = fields({ limit: z.int(), per: duration("The window.") }).nullish();
const changed = ok(queue, "The queue, as changed.");

export const queues: Route[] = [
  route({
    id: "listQueues",
    method: "GET",
    path: "/queues",
    summary: "List the queues, with their counts",
    scope: "read",
    replies: ok(
      z.object({ queues: z.array(queue) }),
      "Those that have been used, and that the caller may see.",
    ),
    handle: async ({ mill, caller }) => ({
      queues: (await mill.stats()).filter((each) => mayUse(caller, each.queue)),
    }),
  }),
  route({
    id: "getQueue",
    method: "GET",
    path: "/queues/{queue}",
    summary: "Read a queue",
    scope: "read",
    replies: ok(queue, "Its counts and limits."),
    handle: ({ mill, params }) => mill.stats(params.queue),
  }),
  ...(["pause", "resume"] as const).map((action) =>
    route({
      id: `${action}Queue`,
      method: "POST",
      path: `/queues/{queue}/${action}`,
      summary: action === "pause" ? "Stop a queue's jobs from being claimed" : "Resume a queue",
      scope: "admin",
      replies: changed,
      handle: ({ mill, params }) => mill[action](params.queue).then(() => mill.stats(params.queue)),
    }),
  ),
  route({
    id: "purgeQueue",
    method: "POST",
    path: "/queues/{queue}/purge",
    summary: "Delete a queue's jobs for good",
    description: "A job that others may be waiting for is cancelled instead.",
    scope: "admin",
    // Not `fields()`, which drops nulls: a filter that is null by mistake must not select more jobs.
    body: z.strictObject({
      state: z.enum(PURGEABLE_STATES).describe("Default: ready and scheduled.").optional(),
      ...filtersInQueue,
      limit: z.int().describe("The most jobs to take, up to 10,000. Default 1,000.").optional(),
      cursor: z.string().describe("From the call before.").nullish(),
    }),
    replies: ok(z.object({ count: z.int(), cancelled: z.int(), cursor }), "How many it took."),
    handle: ({ mill, params, body }) => mill.purge(params.queue, body),
  }),
  route({
    id: "setLimits",
    method: "PATCH",
    path: "/queues/{queue}/limits",
    summary: "Override a queue's limits",
    description: "Those that are left out stay as they are, and null lifts one.",
    scope: "admin",
    body: fields({
      limit: z.int().describe("Jobs running at once.").nullish(),
      perKey: z.int().describe("The same for each key.").nullish(),
      rate,
      ratePerKey: rate,
    }),
    replies: changed,
    handle: ({ mill, params, body }) =>
      mill.setLimits(params.queue, body).then(() => mill.stats(params.queue)),
  }),
  route({
    id: "resetLimits",
    method: "DELETE",
    path: "/queues/{queue}/limits",
    summary: "Go back to the limits in the service's code",
    scope: "admin",
    replies: changed,
    handle: ({ mill, params }) =>
      mill.resetLimits(params.queue).then(() => mill.stats(params.queue)),
  }),
];
