import * as z from "zod";
import type { Flow } from "../../../core/job/flow-types.ts";
import { checkTopic, DEFAULT_QUEUE } from "../../../core/job/names.ts";
import { show } from "../../../core/support/check.ts";
import { checkFlow } from "../../../engine/flow/check.ts";
import { findSubscribers } from "../../../engine/topics/subscribers.ts";
import { forbidden, requireQueue } from "../auth/caller.ts";
import { checkAll } from "../dry-run.ts";
import { type Route, type RouteReply, route } from "../route.ts";
import { anyJson, fields, text } from "../schemas/fields.ts";
import { enqueued } from "../schemas/replies.ts";
import * as request from "../schemas/requests.ts";
import { submit, submitAll, withRequestMeta, withTarget } from "../submit.ts";

const created = (schema: z.ZodType, description: string): RouteReply[] => [
  { status: 201, description, schema },
];

export const enqueueing: Route[] = [
  route({
    id: "enqueueJob",
    method: "POST",
    path: "/jobs",
    summary: "Enqueue a job",
    scope: "enqueue",
    takesIdempotencyKey: true,
    body: request.newJob,
    replies: created(enqueued, "The job is stored."),
    handle: async (call) => submit(call, call.body, call.idempotencyKey),
  }),
  route({
    id: "enqueueJobs",
    method: "POST",
    path: "/jobs/bulk",
    summary: "Enqueue many jobs",
    description:
      "If any is refused, none is stored. With an Idempotency-Key, a repeat stores only the inputs that are new.",
    scope: "enqueue",
    takesIdempotencyKey: true,
    body: fields({ jobs: request.newJobs }),
    replies: created(z.object({ jobs: z.array(enqueued) }), "An answer for each, in order."),
    handle: async (call) => ({ jobs: await submitAll(call, call.body.jobs, call.idempotencyKey) }),
  }),
  route({
    id: "checkJobs",
    method: "POST",
    path: "/jobs/check",
    summary: "Check jobs without enqueueing them",
    description:
      "It refuses what /jobs/bulk would, but runs no enqueue middleware. Use it before sending a list that takes several requests.",
    scope: "enqueue",
    body: fields({ jobs: request.newJobs }),
    replies: [{ status: 204, description: "Each would be accepted." }],
    handle: (call) => checkAll(call, call.body.jobs),
  }),
  route({
    id: "startFlow",
    method: "POST",
    path: "/flows",
    summary: "Start a flow",
    description:
      "The flow is itself a job, whose result is the flow's. The options are for that job.",
    scope: "enqueue",
    takesIdempotencyKey: true,
    body: fields({
      flow: request.flow,
      ...request.enqueueOptions,
      queue: text('Where the flow itself runs. Default "default".').optional(),
    }),
    replies: created(enqueued, "The flow is stored."),
    async handle(call) {
      const { flow, ...options } = call.body;
      requireQueue(
        call.caller,
        options.queue ?? DEFAULT_QUEUE,
        ", where the flow itself would run",
      );
      checkFlow(flow, (part, path) => {
        if (!("job" in part)) return;
        Object.assign(part, withTarget(call, part.job, part, `${path}.job`));
        part.meta = { requestId: call.requestId, ...part.meta };
      });
      return call.mill.start(flow as Flow, withRequestMeta(call, options, call.idempotencyKey));
    },
  }),
  route({
    id: "publish",
    method: "POST",
    path: "/topics/{topic}",
    summary: "Publish to a topic",
    scope: "enqueue",
    takesIdempotencyKey: true,
    body: fields({
      value: anyJson("The input of each subscriber."),
      priority: request.priority,
      ...request.timing,
      key: request.key,
      meta: request.meta,
      tags: request.tags,
      idempotencyKey: request.idempotencyKey,
    }),
    replies: created(
      z.object({ deliveries: z.array(enqueued.extend({ name: z.string() })) }),
      "A job for each subscriber.",
    ),
    async handle(call) {
      const { caller, runtime, params, body } = call;
      const { value, ...options } = body;
      if (caller.queues && runtime.specs.size === 0) {
        throw forbidden(
          "This service does not know the topic's subscribers, so it takes credentials for all queues.",
        );
      }
      const found = caller.queues && (await findSubscribers(runtime, checkTopic(params.topic)));
      for (const { jobQueue } of found?.subscribers ?? []) {
        requireQueue(caller, jobQueue, `, which has a subscriber of ${show(params.topic)}`);
      }
      return {
        deliveries: await call.mill.publish(
          params.topic,
          value,
          withRequestMeta(call, options, call.idempotencyKey),
        ),
      };
    },
  }),
];
