import * as z from "zod";
import { jobNotFound } from "../../client/read.ts";
import { isJobId } from "../../job/id.ts";
import { queueInView, requireJob } from "../auth/caller.ts";
import { invalidRequest } from "../problems.ts";
import { ok, type Route, route } from "../route.ts";
import { named, text } from "../schemas/fields.ts";
import { cursor, jobPage } from "../schemas/replies.ts";
import { filters, paging } from "./jobs.ts";

// Not `fields`: a filter that turned out null must not widen the call.
const selection = named(
  "DeadJobs",
  z.strictObject({
    id: text("One job. Give nothing else with it.").optional(),
    ...filters,
    all: z.literal(true).describe("Needed if there is no id and no filter.").optional(),
    limit: z
      .int()
      .describe("The most jobs to take, newest first, up to 10,000. Default 1,000.")
      .optional(),
    cursor: text("From the call before.").nullish(),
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
      mill.dead.list({ ...query, queue: queueInView(caller, query.queue) }),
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
        if (!all && (filter.queue ?? filter.name ?? filter.search) === undefined) {
          throw invalidRequest(
            'Give id, queue, name or search. For every dead job, send {"all":true}.',
          );
        }
        const queue = queueInView(caller, filter.queue);
        return mill.dead[action](queue === undefined ? filter : { ...filter, queue });
      },
    }),
  ),
];
