import * as z from "zod";
import { isJobId } from "../../../core/job/id.ts";
import { jobNotFound } from "../../../engine/job-lookup.ts";
import { LIST_FILTERS } from "../../../producer/listing.ts";
import { pageToSend } from "../../wire-errors.ts";
import { queueInView, requireJob } from "../auth/caller.ts";
import { invalidRequest } from "../problems.ts";
import { ok, type Route, route } from "../route.ts";
import { count, named, text } from "../schemas/fields.ts";
import { cursor, jobPage, time } from "../schemas/replies.ts";
import { filters, paging } from "./jobs.ts";

// Not `fields()`, which drops nulls: a filter that is null by mistake must not select more jobs.
const selection = named(
  "DeadJobs",
  z.strictObject({
    id: text("One job. Give nothing else with it.").optional(),
    ...filters,
    group: text("From GET /dead/groups. limit then counts the jobs looked at.").optional(),
    all: z.literal(true).describe("Needed if there is no id and no filter.").optional(),
    limit: z
      .int()
      .describe("The most jobs to take, newest first, up to 10,000. Default 1,000.")
      .optional(),
    cursor: text("From the call before.").nullish(),
  }),
);

const deadGroup = named(
  "DeadGroup",
  z.object({
    group: text("Give it to redrive or purge."),
    queue: z.string(),
    name: z.string(),
    count: z.int(),
    error: z.object({ name: z.string(), message: text('With "…" where the messages differ.') }),
    firstDiedAt: time,
    lastDiedAt: time,
    examples: z.array(z.string()).describe("The ids of the newest five."),
  }),
);

export const dead: Route[] = [
  route({
    id: "listDeadJobs",
    method: "GET",
    path: "/dead",
    summary: "List dead jobs",
    scope: "read",
    query: z.strictObject({ ...filters, ...paging }),
    replies: ok(jobPage, "A page."),
    handle: async ({ mill, caller, query }) =>
      mill.dead.list({ ...query, queue: queueInView(caller, query.queue) }).then(pageToSend),
  }),
  route({
    id: "groupDeadJobs",
    method: "GET",
    path: "/dead/groups",
    summary: "Group dead jobs by error",
    description: "It looks at the newest ones. Unless cursor is null, there are older ones.",
    scope: "read",
    query: z.strictObject({
      ...filters,
      limit: count("The most jobs to look at, up to 10,000. Default 1,000.").optional(),
      cursor: paging.cursor,
    }),
    replies: ok(
      z.object({
        groups: z.array(deadGroup).describe("Largest first."),
        examined: z.int().describe("How many jobs were looked at."),
        cursor,
      }),
      "The groups.",
    ),
    handle: async ({ mill, caller, query }) =>
      mill.dead.groups({ ...query, queue: queueInView(caller, query.queue) }),
  }),
  ...(["redrive", "purge"] as const).map((action) =>
    route({
      id: `${action}DeadJobs`,
      method: "POST",
      path: `/dead/${action}`,
      summary: action === "redrive" ? "Queue dead jobs again" : "Delete dead jobs for good",
      scope: "admin",
      body: selection,
      replies: ok(z.object({ count: z.int(), cursor }), "How many it took."),
      async handle({ mill, caller, body }) {
        const { id, all, ...filter } = body;
        if (id !== undefined) {
          if (Object.keys(body).length > 1) throw invalidRequest("Give id alone, or filters.");
          if (!isJobId(id)) throw jobNotFound(id);
          requireJob(caller, id);
          return mill.dead[action](id);
        }
        if (!all && ![...LIST_FILTERS, "group"].some((name) => name in filter)) {
          throw invalidRequest(
            'Give id, or a filter such as queue, name or tag. For every dead job, send {"all":true}.',
          );
        }
        const queue = queueInView(caller, filter.queue);
        return mill.dead[action](queue === undefined ? filter : { ...filter, queue });
      },
    }),
  ),
];
