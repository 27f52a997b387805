// Builds links and paths relative to wherever the dashboard is mounted.
import type { Context } from "hono";
import { basePath } from "hono/route";

export type LinkQuery = Record<string, string | number | null | undefined>;

const segmentsOf = (path: string): string[] => path.split("/").filter(Boolean);

function split(c: Context): { mount: string[]; own: string[] } {
  // Hono's base path is percent-decoded, so use only its depth, and take the segments from the URL.
  const depth = segmentsOf(basePath(c)).length;
  const segments = segmentsOf(new URL(c.req.url).pathname);
  return { mount: segments.slice(0, depth), own: segments.slice(depth) };
}

export function isMountPoint(c: Context): boolean {
  return split(c).own.length === 0;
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

/** Confines an untrusted path to the dashboard, to prevent open redirects. Falls back to "/". */
export function safePath(given: string | null | undefined): string {
  const origin = "http://dashboard";
  if (!given?.startsWith("/") || !URL.canParse(given, origin)) return "/";
  const url = new URL(given, origin);
  return url.origin === origin ? `/${segmentsOf(url.pathname).join("/")}${url.search}` : "/";
}
