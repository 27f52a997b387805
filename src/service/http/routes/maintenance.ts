import * as z from "zod";
import { diagnose } from "../../../admin/doctor/diagnose.ts";
import { CHECKS, LEVELS } from "../../../admin/doctor/finding.ts";
import { readBacklog } from "../../../admin/fallback-backlog.ts";
import { inspectStore } from "../../../admin/inspect.ts";
import { ok, type Route, route } from "../route.ts";
import { time } from "../schemas/replies.ts";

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
  schema: z
    .object({ version: z.int(), expected: z.int() })
    .describe("Both are 0 if only the fallback could be reached."),
  sizes: z.array(
    z.object({
      name: z.string(),
      kind: z.enum(["database", "table", "index"]),
      bytes: z.int().nullable().describe("null if the database cannot tell cheaply."),
      deadRows: z.int().optional(),
    }),
  ),
});

export const maintenance: Route[] = [
  route({
    id: "diagnose",
    method: "GET",
    path: "/doctor",
    summary: "Check the schema, sweeps, leases, queues and sizes",
    scope: "admin",
    coversEveryQueue: true,
    replies: ok(diagnosis, "What was found, and what to do. A problem is a 200 too."),
    async handle({ runtime }) {
      return diagnose(runtime);
    },
  }),
  route({
    id: "getFallback",
    method: "GET",
    path: "/fallback",
    summary: "Count the jobs that wait in the fallback store",
    scope: "read",
    coversEveryQueue: true,
    replies: ok(
      z.object({
        fallback: z
          .object({
            waiting: z.int(),
            refused: z.int().describe("Jobs that the first store would not take."),
            oldestAt: time.nullable().describe("When the oldest waiting job was enqueued."),
            firstRefused: z.string().nullable().describe("The id of the oldest refused job."),
          })
          .nullable()
          .describe("null if the service has no fallback."),
      }),
      "It answers while the first store is down.",
    ),
    async handle({ runtime: { forwarder } }) {
      return { fallback: forwarder ? await readBacklog(forwarder) : null };
    },
  }),
  route({
    id: "sweep",
    method: "POST",
    path: "/sweep",
    summary: "Recover expired leases, delete old jobs and fire schedules",
    scope: "admin",
    coversEveryQueue: true,
    replies: ok(
      z.object({
        recovered: z.int(),
        deleted: z.int(),
        forwarded: z.int().optional().describe("Jobs moved from the fallback, if there is one."),
        more: z.boolean().describe("It stopped with work left, so call it again."),
      }),
      "What it did.",
    ),
    async handle({ mill }) {
      return mill.sweep();
    },
  }),
  route({
    id: "migrate",
    method: "POST",
    path: "/migrate",
    summary: "Bring the schema up to date",
    scope: "admin",
    coversEveryQueue: true,
    replies: ok(
      z.object({ from: z.int(), version: z.int(), wasRevised: z.boolean().optional() }),
      "The version before and now, and `wasRevised` if only the revision rose.",
    ),
    async handle({ mill, runtime }) {
      const { schema } = await inspectStore(runtime.client);
      await mill.migrate();
      const { version: from, expected: version, lacksRevision: wasRevised } = schema;
      return { from, version, ...(wasRevised && { wasRevised }) };
    },
  }),
];
