import * as z from "zod";
import { scheduleNotFound, upsertSchedule } from "../../../engine/schedule/schedules.ts";
import type { Schedule } from "../../../engine/schedule/view.ts";
import { queueInView, requireQueue } from "../auth/caller.ts";
import { ok, type Route, type RouteCall, route } from "../route.ts";
import { anyJson, count, duration, fields, text } from "../schemas/fields.ts";
import * as reply from "../schemas/replies.ts";
import { expiresIn, key, priority, queue, tags } from "../schemas/requests.ts";
import { checkTarget, heldToOf } from "../submit.ts";

type AnyCall = RouteCall<unknown, unknown>;

async function findIfAny({ mill, caller, params }: AnyCall): Promise<Schedule | null> {
  const schedule = await mill.schedules.get(params.name);
  if (schedule) requireQueue(caller, schedule.queue, ", which the schedule is on");
  return schedule;
}

async function find(call: AnyCall): Promise<Schedule> {
  const schedule = await findIfAny(call);
  if (schedule) return schedule;
  throw scheduleNotFound(call.params.name);
}

export const schedules: Route[] = [
  route({
    id: "listSchedules",
    method: "GET",
    path: "/schedules",
    summary: "List schedules",
    scope: "read",
    query: z.strictObject({
      queue: z.string().optional(),
      limit: count("From 1 to 200. Default 100.").optional(),
      cursor: text("From the page before.").optional(),
    }),
    replies: ok(
      z.object({ schedules: z.array(reply.schedule), cursor: reply.cursor }),
      "A page, by name.",
    ),
    handle: async ({ mill, caller, query }) =>
      mill.schedules.list({ ...query, queue: queueInView(caller, query.queue) }),
  }),
  route({
    id: "getSchedule",
    method: "GET",
    path: "/schedules/{name}",
    summary: "Read a schedule",
    scope: "read",
    replies: ok(reply.schedule, "The schedule."),
    handle: find,
  }),
  route({
    id: "putSchedule",
    method: "PUT",
    path: "/schedules/{name}",
    summary: "Create or replace a schedule",
    description: "Give one of cron, every and sun.",
    scope: "admin",
    body: fields({
      job: text("The name of the job to run."),
      input: anyJson("The same for every run. Up to 8 KiB."),
      cron: text('Five fields, six with seconds first, or a name such as "@daily".').optional(),
      timezone: text('An IANA zone for cron. Default "UTC".').optional(),
      every: duration("A second or more.").optional(),
      sun: fields(reply.sun).optional(),
      queue,
      priority,
      key,
      expiresIn,
      tags,
      missed: reply.missed
        .describe('Which of the slots that passed unseen get a job. Default "latest".')
        .optional(),
      overlap: reply.overlap
        .describe('With "skip", a slot gets no job while the one before is unfinished.')
        .optional(),
    }),
    replies: ok(reply.schedule, "The schedule, as stored."),
    async handle(call) {
      const { runtime, params, body } = call;
      const queue = checkTarget(call, { name: body.job, queue: body.queue }, "job");
      await findIfAny(call);
      const heldTo = heldToOf(call, body.job, queue);
      return upsertSchedule(runtime, { ...body, queue, name: params.name }, heldTo);
    },
  }),
  route({
    id: "removeSchedule",
    method: "DELETE",
    path: "/schedules/{name}",
    summary: "Remove a schedule",
    scope: "admin",
    replies: [{ status: 204, description: "It is gone. The jobs that it made stay." }],
    handle: async (call) => call.mill.schedules.remove((await find(call)).name),
  }),
  ...(["pause", "resume"] as const).map((action) =>
    route({
      id: `${action}Schedule`,
      method: "POST",
      path: `/schedules/{name}/${action}`,
      summary: action === "pause" ? "Pause a schedule" : "Resume a schedule from its next slot",
      scope: "admin",
      replies: ok(reply.schedule, "The schedule, as changed."),
      handle: async (call) => call.mill.schedules[action]((await find(call)).name),
    }),
  ),
  route({
    id: "runSchedule",
    method: "POST",
    path: "/schedules/{name}/run",
    summary: "Run a schedule now",
    scope: "admin",
    replies: [{ status: 201, description: "The job is stored.", schema: reply.enqueued }],
    handle: async (call) => call.mill.schedules.runNow((await find(call)).name),
  }),
];
