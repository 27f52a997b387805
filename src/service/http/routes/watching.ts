// The routes that follow one job: long poll, server-sent events, WebSocket and job tokens.

import * as z from "zod";
import { awaitEnd } from "../../../admin/result.ts";
import { parseWait } from "../../../engine/remote/claim.ts";
import { isFinished, readUpdate } from "../../../engine/watch/update.ts";
import { signJobToken } from "../auth/browser-tokens.ts";
import { sendJson } from "../problems.ts";
import { ok, type Route, type RouteMessage, route } from "../route.ts";
import { fields, queryDuration } from "../schemas/fields.ts";
import { update } from "../schemas/replies.ts";
import { browserToken, expiresIn } from "../schemas/streams.ts";
import { openSocket, streamEvents } from "../streams/job-updates.ts";
import { problemEvent } from "./stream-replies.ts";

const updateMessage: RouteMessage = {
  name: "message",
  description:
    "The job as it is now. A state that passes quickly may be skipped, but not the last.",
  schema: update,
};

export const watching: Route[] = [
  route({
    id: "awaitResult",
    method: "GET",
    path: "/jobs/{id}/result",
    summary: "Wait for a job to finish",
    scope: "read",
    takesJobToken: true,
    isLongPoll: true,
    query: z.strictObject({
      wait: queryDuration('How long to wait, up to a minute. Default "20s".').optional(),
    }),
    replies: [
      {
        status: 200,
        description: "It has finished: succeeded, dead or cancelled.",
        schema: update,
      },
      { status: 202, description: "It has not finished yet. Ask again.", schema: update },
    ],
    async handle({ c, runtime, params: { id }, query }) {
      const last =
        (await awaitEnd(runtime, id, parseWait(query.wait), c.req.raw.signal)) ??
        (await readUpdate(runtime.client, id));
      return sendJson(c, last, isFinished(last) ? 200 : 202);
    },
  }),
  route({
    id: "streamEvents",
    method: "GET",
    path: "/jobs/{id}/events",
    summary: "Follow a job by server-sent events",
    description:
      "Each message is a JobUpdate, starting with the present one. The stream ends when the job finishes, " +
      "or after 15 minutes. A fault ends it with an event named problem.",
    scope: "read",
    takesJobToken: true,
    replies: [
      { status: 200, description: "The stream.", schema: update, type: "text/event-stream" },
      {
        status: 204,
        description: "The caller has seen the job finish, and should not connect again.",
      },
    ],
    messages: [{ ...updateMessage, id: "The job's state." }, problemEvent],
    handle: streamEvents,
  }),
  route({
    id: "openSocket",
    method: "GET",
    path: "/jobs/{id}/socket",
    summary: "Follow a job by WebSocket",
    description:
      "Each message is a JobUpdate, starting with the present one. It closes with 1000 when the job " +
      "finishes, and with 4404 if the job is deleted. After any other code, connect again.",
    scope: "read",
    takesJobToken: true,
    replies: [{ status: 101, description: "The socket is open." }],
    messages: [updateMessage],
    handle: openSocket,
  }),
  route({
    id: "createJobToken",
    method: "POST",
    path: "/jobs/{id}/token",
    summary: "Make a token that can watch only this job",
    description:
      "Give it to a browser, to send as ?token= to the three routes above and to /output.",
    scope: "read",
    body: fields({ expiresIn }),
    replies: ok(browserToken, "The token."),
    async handle(call) {
      await readUpdate(call.runtime.client, call.params.id);
      return signJobToken(call, call.params.id, call.body);
    },
  }),
];
