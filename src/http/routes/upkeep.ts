import * as z from "zod";
import { inspectStore } from "../../client/inspect.ts";
import { diagnose } from "../../doctor/diagnose.ts";
import { CHECKS, LEVELS } from "../../doctor/finding.ts";
import { type Caller, forbidden } from "../auth/caller.ts";
import { checkAll } from "../dry-run.ts";
import { ok, type Route, route } from "../route.ts";
import { fields } from "../schemas/fields.ts";
import { newJobs } from "../schemas/requests.ts";

const diagnosis = z.object({
  healthy: z.boolean().describe("No finding is a problem."),
  findings: z.array(
    z.object({
      check: z.enum(CHECKS),
      level: z.enum(LEVELS),
      queue: z.string().optional(),
      message: z.string(),
      advice: z.string().optional(),
    }),
  ),
  schema: z.object({ version: z.int(), expected: z.int() }),
  sizes: z.array(
    z.object({
      name: z.string(),
      kind: z.enum(["database", "table", "index"]),
      bytes: z.int().nullable().describe("null if the database cannot tell cheaply."),
      deadRows: z.int().optional(),
    }),
  ),
});

function requireEveryQueue({ queues }: Caller): void {
  if (queues) throw forbidden("This covers every queue, and these credentials are held to some.");
}

export const upkeep: Route[] = [
  route({
    id: "diagnose",
    method: "GET",
    path: "/doctor",
    summary: "Check the schema, sweeps, leases, queues and sizes",
    scope: "admin",
    replies: ok(diagnosis, "What was found, and what to do. A problem is a 200 too."),
    async handle({ runtime, caller }) {
      requireEveryQueue(caller);
      return diagnose(runtime);
    },
  }),
  route({
    id: "sweep",
    method: "POST",
    path: "/sweep",
    summary: "Recover expired leases, delete old jobs and fire schedules",
    scope: "admin",
    replies: ok(
      z.object({
        recovered: z.int(),
        deleted: z.int(),
        more: z.boolean().describe("It stopped with work left, so call it again."),
      }),
      "What it did.",
    ),
    async handle({ mill, caller }) {
      requireEveryQueue(caller);
      return mill.sweep();
    },
  }),
  route({
    id: "migrate",
    method: "POST",
    path: "/migrate",
    summary: "Bring the schema up to date",
    scope: "admin",
    replies: ok(z.object({ from: z.int(), version: z.int() }), "The version before, and now."),
    async handle({ mill, runtime, caller }) {
      requireEveryQueue(caller);
      const { schema } = await inspectStore(runtime);
      await mill.migrate();
      return { from: schema.version, version: schema.expected };
    },
  }),
  route({
    id: "checkJobs",
    method: "POST",
    path: "/jobs/check",
    summary: "Check jobs without enqueueing them",
    description:
      "It refuses what /jobs/bulk would, but runs no enqueue middleware. Use it before sending a list that takes several requests.",
    scope: "enqueue",
    body: fields({ jobs: newJobs }),
    replies: [{ status: 204, description: "Each would be accepted." }],
    handle: (call) => checkAll(call, call.body.jobs),
  }),
];
