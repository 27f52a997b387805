// Calls the REST API's routes in process, as the signed-in user.
import { type Context, Hono } from "hono";
import type { QueueStats } from "../../admin/read.ts";
import type { Step } from "../../admin/steps.ts";
import type { Workflow } from "../../admin/workflow.ts";
import { isMillraceError } from "../../core/errors.ts";
import type { Job } from "../../core/job/view.ts";
import type { Sent } from "../../core/support/sent.ts";
import { type Caller, requireScope } from "../http/auth/caller.ts";
import type { ServiceSettings } from "../http/options.ts";
import { invalidRequest } from "../http/problems.ts";
import { authorize, honoPath, type Route, runRoute } from "../http/route.ts";
import { ROUTES } from "../http/routes/index.ts";
import { type LinkQuery, searchOf } from "./mount.ts";

export type SentJob = Sent<Job>;
export type SentStep = Sent<Step>;
export type SentWorkflow = Sent<Workflow>;
export type SentQueue = Sent<QueueStats>;

export const EVENT_STREAM = "text/event-stream";

export interface ApiRequest {
  params?: Record<string, string | undefined>;
  query?: LinkQuery;
  body?: unknown;
}

/** The REST API's operations, by their ids, for one caller. The dashboard has no other way to the mill. */
export interface DashboardApi {
  call<Reply>(operation: string, request?: ApiRequest): Promise<Reply>;
  /** Answers with the operation's server-sent events, until `signal` aborts. */
  events(operation: string, request: ApiRequest, signal: AbortSignal): Promise<Response>;
  /** Whether the caller has the operation's scope. */
  may(operation: string): boolean;
  /** Throws unless the caller has the operation's scope. */
  require(operation: string): void;
}

interface InnerBindings {
  path: string;
  settings: ServiceSettings;
  caller: Caller;
  requestId: string;
}

let inner: Hono<{ Bindings: InnerBindings }> | undefined;

function innerApp(): Hono<{ Bindings: InnerBindings }> {
  // Route by a separate path, since URL normalisation would remove a schedule named "..".
  const app = new Hono<{ Bindings: InnerBindings }>({
    getPath: (_, given) => given?.env?.path ?? "",
  });
  for (const route of Object.values(ROUTES).flat()) {
    app.on(route.method, honoPath(route.path), (c: Context) => {
      c.set("millraceCaller", c.env.caller);
      c.set("requestId", c.env.requestId);
      authorize(route, c);
      return runRoute(route, c, c.env.settings);
    });
  }
  return app.onError((error) => {
    throw error;
  });
}

export function routeOf(operation: string): Route {
  const routes = Object.values(ROUTES).flat();
  const route = routes.find(({ id }) => id === operation);
  if (route) return route;
  throw new Error(`The API has no operation ${operation}.`);
}

export function apiFor(bindings: Omit<InnerBindings, "path">): DashboardApi {
  const check = (operation: string): void =>
    requireScope(bindings.caller, routeOf(operation).scope);
  const send = async (
    operation: string,
    { params = {}, query = {}, body }: ApiRequest,
    accept: string,
    signal?: AbortSignal,
  ): Promise<Response> => {
    const { method, path: pattern } = routeOf(operation);
    const path = pattern.replace(/\{(\w+)\}/g, (_, name: string) => {
      if (params[name]) return encodeURIComponent(params[name]);
      throw invalidRequest(`The form has no ${name}.`);
    });
    inner ??= innerApp();
    const init = { method, body: JSON.stringify(body), headers: { Accept: accept }, signal };
    return inner.request(path + searchOf(query), init, { ...bindings, path });
  };
  return {
    require: check,
    async call<Reply>(operation: string, request: ApiRequest = {}) {
      const reply = await send(operation, request, "application/json");
      return (reply.status === 204 ? undefined : await reply.json()) as Reply;
    },
    events: (operation, request, signal) => send(operation, request, EVENT_STREAM, signal),
    may(operation) {
      try {
        check(operation);
        return true;
      } catch (error) {
        if (isMillraceError(error, "forbidden")) return false;
        throw error;
      }
    },
  };
}

/** The operations of the API that the dashboard has a button or a form for. */
export type ActionName =
  | "pauseQueue"
  | "resumeQueue"
  | "cancelJob"
  | "retryJob"
  | "changeJob"
  | "signalJob"
  | "retryJobs"
  | "cancelJobs"
  | "signalJobs"
  | "enqueueJob"
  | "redriveDeadJobs"
  | "purgeDeadJobs"
  | "sweep"
  | "pauseSchedule"
  | "resumeSchedule"
  | "runSchedule";
