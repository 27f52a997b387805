// Builds links and paths relative to wherever the dashboard is mounted.
import type { Context, MiddlewareHandler } from "hono";
import { requestedPath, segmentsOf } from "../http/base-path.ts";

export type LinkQuery = Record<string, string | number | null | undefined>;

const ownDepths = new WeakMap<Context, number>();

/** Notes that a request's path ends with `route`, so that what comes before is the mount point. */
export function locate(route: string): MiddlewareHandler {
  const depth = segmentsOf(route).length;
  return (c, next) => {
    ownDepths.set(c, depth);
    return next();
  };
}

function split(c: Context): { mount: string[]; own: string[] } {
  const segments = segmentsOf(requestedPath(c.req.raw, c.env));
  const ownDepth = ownDepths.get(c) ?? segmentsOf(c.req.path).length;
  const depth = Math.max(segments.length - ownDepth, 0);
  return { mount: segments.slice(0, depth), own: segments.slice(depth) };
}

/** It also seems to be when something has cut the mount point off the path. */
export function seemsAtRoot(c: Context): boolean {
  return split(c).mount.length === 0;
}

/** Leaves out what is unset or empty. */
export function searchOf(query: LinkQuery): string {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)]));
  return given.length > 0 ? `?${search}` : "";
}

/** Turns a dashboard path, such as "/jobs", into a link that includes the mount point. */
export function linkTo(c: Context, path: string, query: LinkQuery = {}): string {
  // A semicolon would end the path of a cookie.
  const mount = split(c).mount.map((segment) => `/${segment.replaceAll(";", "%3B")}`);
  return (mount.join("") + path.replace(/^\/(?=\?|$)/, "") || "/") + searchOf(query);
}

export function currentPath(c: Context): string {
  return `/${split(c).own.join("/")}${new URL(c.req.url).search}`;
}

/** The page that a form was sent from, found without reading the form. Falls back to "/". */
export function referringPath(c: Context): string {
  const referrer = c.req.header("Referer") ?? "";
  if (!URL.canParse(referrer)) return "/";
  const { pathname, search } = new URL(referrer);
  const own = segmentsOf(pathname).slice(split(c).mount.length);
  // A form that was refused is shown again at its action's path, which has no page.
  return own[0] === "actions" ? "/" : safePath(`/${own.join("/")}${search}`);
}

/** Confines an untrusted path to the dashboard, to prevent open redirects. Falls back to "/". */
export function safePath(given: string | null | undefined): string {
  const origin = "http://dashboard";
  if (!given?.startsWith("/") || !URL.canParse(given, origin)) return "/";
  const url = new URL(given, origin);
  return url.origin === origin ? `/${segmentsOf(url.pathname).join("/")}${url.search}` : "/";
}
