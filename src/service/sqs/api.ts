// Serves Amazon SQS's JSON protocol as a Hono app.
import { Hono } from "hono";
import { requireScope } from "../http/auth/caller.ts";
import { readJson } from "../http/body.ts";
import type { HonoApp } from "../http/hono-types.ts";
import type { ApiVariables } from "../http/options.ts";
import { Pipeline } from "../http/pipeline.ts";
import { sendJson } from "../http/problems.ts";
import { traceIn } from "../http/trace.ts";
import { ACTIONS } from "./actions/index.ts";
import { SqsError, toSqsError } from "./errors.ts";
import { resolveSqsOptions, SQS_OPTIONS, type SqsOptions } from "./options.ts";

const JSON_TYPE = "application/x-amz-json-1.0";

/** Amazon SQS's JSON protocol, as a Hono app. Its options are as `createApi`'s. */
export function createSqsApi<Env extends object = object, Routes = unknown>(
  options: SqsOptions | ((env: Env) => SqsOptions),
): HonoApp<Routes, Env, ApiVariables> {
  const pipeline = new Pipeline(options, SQS_OPTIONS, "createSqsApi()", resolveSqsOptions);
  const app = new Hono<{ Bindings: Env; Variables: ApiVariables }>(pipeline.routing);
  for (const step of [...pipeline.basics, pipeline.admit("callers")]) app.post("*", step);
  app.post("*", async (c) => {
    const settings = pipeline.settingsOf(c);
    const name = c.req.header("X-Amz-Target")?.replace("AmazonSQS.", "") ?? "";
    const action = Object.hasOwn(ACTIONS, name) ? ACTIONS[name] : undefined;
    const caller = c.get("millraceCaller");
    if (!action || !caller) throw new SqsError("InvalidAction", "There is no such action.");
    const { scopes } = action;
    requireScope(caller, scopes.find((each) => caller.scopes.includes(each)) ?? scopes[0]);
    const call = {
      ...settings,
      caller,
      requestId: c.get("requestId"),
      trace: traceIn(c.req.raw.headers),
      signal: c.req.raw.signal,
      queueUrl: (queue: string) => `${new URL(c.req.url).origin}/000000000000/${queue}`,
    };
    return sendJson(c, await action.run(call, await readJson(c, settings)), 200, JSON_TYPE);
  });
  app.onError(
    pipeline.onError((c, error) => {
      const { type, status, queryCode, message, isSendersFault } = toSqsError(error);
      c.header("x-amzn-query-error", `${queryCode};${isSendersFault ? "Sender" : "Receiver"}`);
      return sendJson(c, { __type: `com.amazonaws.sqs#${type}`, message }, status, JSON_TYPE);
    }),
  );
  return app as HonoApp<Routes, Env, ApiVariables>;
}
