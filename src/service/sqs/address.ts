// Works out the address that a client sent its request to, which its signature covers and queue URLs begin with.
import type { Context } from "hono";
import { requestedPath, segmentsOf } from "../http/base-path.ts";

/** Clients take a queue URL apart, and expect an AWS account's twelve digits before the name. */
export const ACCOUNT = "000000000000";

export interface Address {
  host: string;
  path: string;
  /** The endpoint's URL, with no last slash. */
  endpoint: string;
}

/**
 * Each address that the client may have used, which only its signature can tell apart. `depth` is how many
 * segments of the path follow the endpoint's own.
 */
export function addressesOf(c: Context, depth: number, publicUrl: string | undefined): Address[] {
  const url = new URL(c.req.url);
  const host = c.req.header("Host") ?? url.host;
  const path = requestedPath(c.req.raw, c.env);
  const segments = segmentsOf(path);
  const below = segments.splice(segments.length - depth);
  // A caller who lies in this header changes only the URLs that it gets back.
  const isSecure =
    url.protocol === "https:" || c.req.header("X-Forwarded-Proto")?.startsWith("https");
  const origin = `${isSecure ? "https" : "http"}://${host}`;
  const direct = { host, path, endpoint: [origin, ...segments].join("/") };
  if (!publicUrl) return [direct];
  const outside = new URL([publicUrl, ...below].join("/"));
  // A proxy that cuts a path off also hides whether it ended in a slash.
  const paths = new Set([outside.pathname, outside.pathname.replace(/\/?$/, "/")]);
  return [...[...paths].map((path) => ({ host: outside.host, path, endpoint: publicUrl })), direct];
}

export function queueUrlAt({ endpoint }: Address, queue: string): string {
  return `${endpoint}/${ACCOUNT}/${queue}`;
}
