// The `Route` type, and the code that authorises and runs a route.
import type { Context } from "hono";
import type * as z from "zod";
import { isJobId } from "../../core/job/id.ts";
import { checkQueueName } from "../../core/job/names.ts";
import { checkText, show } from "../../core/support/check.ts";
import { jobNotFound } from "../../engine/job-lookup.ts";
import type { ChannelAction } from "../token-types.ts";
import { recordAction } from "./audit.ts";
import {
  type Caller,
  requireChannels,
  requireEveryQueue,
  requireJob,
  requireQueue,
  requireScope,
  type Scope,
} from "./auth/caller.ts";
import { readJson } from "./body.ts";
import { LONGEST_SHARED_KEY } from "./limits.ts";
import type { ServiceSettings } from "./options.ts";
import { invalidRequest, sendJson } from "./problems.ts";
import { parse } from "./schemas/parse.ts";
import { traceIn } from "./trace.ts";

/** An authenticated request, over REST or Connect. */
export interface ServiceCall extends ServiceSettings {
  caller: Caller;
  requestId: string;
  /** The trace context, copied into the `meta` of the jobs that the request enqueues. */
  trace: Record<string, string>;
}

export interface RouteCall<Query, Body> extends ServiceCall {
  c: Context;
  params: Record<"id" | "queue" | "name" | "topic" | "channel", string>;
  query: Query;
  body: Body;
  idempotencyKey: string | undefined;
}

export type StreamCall = RouteCall<unknown, unknown>;

/** A route's definition. The app, its checks and the OpenAPI and AsyncAPI documents are all built from these. */
export interface Route<Query = unknown, Body = unknown> {
  /** The OpenAPI `operationId`. */
  id: string;
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** The queue of `{id}` or `{queue}` is checked against the caller's before the handler runs. */
  path: string;
  summary: string;
  description?: string;
  scope: Scope;
  /** Refuses credentials that are held to some queues. */
  coversEveryQueue?: true;
  takesJobToken?: true;
  /** What a channel token must allow, if the route takes one. */
  channelAction?: ChannelAction;
  takesIdempotencyKey?: true;
  isLongPoll?: true;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** One for each status and type, the default first. */
  replies: RouteReply[];
  /** What its event stream or its WebSocket carries. */
  messages?: RouteMessage[];
  /** Returns the body of the default reply, or a `Response`. */
  handle(call: RouteCall<Query, Body>): Promise<unknown>;
}

export interface RouteReply {
  status: 101 | 200 | 201 | 202 | 204;
  description: string;
  schema?: z.ZodType;
  /** Default: JSON. */
  type?: string;
}

export interface RouteMessage {
  /** For a server-sent event, its type. */
  name: string;
  description: string;
  schema: z.ZodType;
  /** What the `id` of a server-sent event is, if it has one. */
  id?: string;
}

export function route<Query = undefined, Body = undefined>(definition: Route<Query, Body>): Route {
  return definition as Route;
}

export function ok(schema: z.ZodType, description: string): RouteReply[] {
  return [{ status: 200, description, schema }];
}

export function authorize(route: Route, c: Context): void {
  const { scope, coversEveryQueue, takesJobToken, channelAction } = route;
  const caller: Caller = c.get("millraceCaller");
  const { id, queue, channel } = paramsOf(c);
  if (takesJobToken && caller.kind === "job" && caller.name === id) return;
  const grant = caller.channel;
  if (channelAction && grant?.allow.includes(channelAction) && grant.name === channel) return;
  requireScope(caller, scope);
  if (channel !== undefined) requireChannels(caller);
  if (coversEveryQueue) requireEveryQueue(caller);
  if (id !== undefined && !isJobId(id)) throw jobNotFound(id);
  if (id !== undefined) requireJob(caller, id);
  if (queue !== undefined) requireQueue(caller, checkQueueName(queue));
}

export async function runRoute(
  route: Route,
  c: Context,
  settings: ServiceSettings,
): Promise<Response> {
  const key = route.takesIdempotencyKey && c.req.header("Idempotency-Key");
  const call: RouteCall<unknown, unknown> = {
    ...settings,
    c,
    caller: c.get("millraceCaller"),
    requestId: c.get("requestId"),
    trace: traceIn(c.req.raw.headers),
    params: paramsOf(c) as RouteCall<unknown, unknown>["params"],
    query: route.query && parse(route.query, queryOf(c, route), "The query"),
    body: route.body && parse(route.body, (await readJson(c, settings)) ?? {}, "The body"),
    // The standard puts the header's value in quotes, but most clients omit them.
    idempotencyKey:
      key === undefined
        ? undefined
        : checkText(key.replace(/^"(.*)"$/, "$1"), "Idempotency-Key", LONGEST_SHARED_KEY),
  };
  const value = await route.handle(call);
  if (route.scope === "admin" || route.scope === "enqueue") {
    const { id, count } = (value ?? {}) as Record<string, unknown>;
    await recordAction(call, route.id, { id, count }, call.body, call.params);
  }
  if (value instanceof Response) return value;
  const { status } = route.replies[0] as RouteReply;
  return status === 204 ? c.body(null, 204) : sendJson(c, value, status as 200);
}

// Prefix parameter names, since the mount path may have an {id} of its own.
const PARAM = "millrace_";

// A callback's token begins as a job's id does. Any other path under /callbacks/ may be the parent app's.
const PATTERNS: Partial<Record<string, string>> = { token: `{${"[0-9a-v]".repeat(23)}_[^/]*}` };

export function honoPath(path: string): string {
  return path.replace(/\{(\w+)\}/g, (_, name) => `:${PARAM}${name}${PATTERNS[name] ?? ""}`);
}

function paramsOf(c: Context): Partial<Record<string, string>> {
  const own = Object.entries(c.req.param()).filter(([name]) => name.startsWith(PARAM));
  return Object.fromEntries(
    own.map(([name, value]) => [name.slice(PARAM.length), value as string]),
  );
}

function queryOf(c: Context, route: Route): Record<string, unknown> {
  const takesToken = route.takesJobToken || route.channelAction;
  const entries = Object.entries(c.req.queries())
    .filter(([name]) => !(takesToken && name === "token"))
    .map(([name, values]) => {
      if (values.length > 1) throw invalidRequest(`The query gives ${show(name)} more than once.`);
      return [name, values[0]];
    });
  return Object.fromEntries(entries);
}
