// The routes that need no credentials. They reveal nothing about the service's jobs or settings.

import type { Context } from "hono";
import { cloneRawRequest } from "hono/request";
import { MillraceError } from "../../core/errors.ts";
import { isOutage } from "../../store/fallback.ts";
import { tryStore } from "../../store/retry.ts";
import { asyncApiDocument } from "./asyncapi.ts";
import { requestedPath, segmentsOf } from "./base-path.ts";
import { serveCallback } from "./callbacks/handler.ts";
import { openApiDocument } from "./openapi.ts";
import type { ServiceSettings } from "./options.ts";
import { sendJson } from "./problems.ts";
import { referencePage, referencePolicy } from "./reference-page.ts";

export function health(c: Context): Response {
  return sendJson(c, { status: "ok" });
}

export async function readiness(c: Context, { runtime }: ServiceSettings): Promise<Response> {
  const { clock, client, forwarder } = runtime;
  const listQueues = () => client.store.queues();
  await (client.fallback?.tryFirst(listQueues) ?? tryStore(clock, listQueues))
    .catch((error: unknown) => {
      // A service that a load balancer has dropped could take no enqueues for its fallback.
      if (forwarder && isOutage(error)) return forwarder.counts();
      throw error;
    })
    .catch((cause: MillraceError) => {
      throw new MillraceError(
        cause.code === "store_failed" ? "store_unavailable" : cause.code,
        "The store is not ready. The service's log says why.",
        { cause },
      );
    });
  return health(c);
}

export async function callback(
  c: Context,
  { runtime, timeout }: ServiceSettings,
): Promise<Response> {
  const { raw } = c.req;
  // If middleware has read the body, Hono has kept it.
  const request = raw.bodyUsed ? await cloneRawRequest(c.req) : raw;
  return serveCallback({ runtime, timeout, requestId: c.get("requestId") }, request);
}

/** Where the app is mounted. */
function baseOf(c: Context): string {
  return `/${segmentsOf(requestedPath(c.req.raw, c.env)).slice(0, -1).join("/")}`;
}

export function openApi(c: Context): Response {
  return sendJson(c, { ...openApiDocument(), servers: [{ url: baseOf(c) }] });
}

export function asyncApi(c: Context): Response {
  return sendJson(c, asyncApiDocument(new URL(c.req.url).origin + baseOf(c)));
}

export async function reference(c: Context): Promise<Response> {
  return c.html(referencePage(openApiDocument()), 200, {
    "Content-Security-Policy": await referencePolicy(),
  });
}
