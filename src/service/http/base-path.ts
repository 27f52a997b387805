// Finds a request's path as its sender wrote it, and its place under the `basePath` option.
import { getPath, tryDecode } from "hono/utils/url";
import { invalidOption } from "../../core/support/check.ts";

/** A path that no route matches. */
const OUTSIDE = "/(outside basePath)";
const BASE_PATH = /^(?=\/)(\/(?!\.\.?(\/|$))(:\w+|[^/:?#*{}\\][^/?#*{}\\]*))*\/?$/;

export const segmentsOf = (path: string): string[] => path.split("/").filter(Boolean);

/** Gives its segments, decoded. */
export function resolveBasePath(given: unknown = "/"): string[] {
  if (typeof given === "string" && BASE_PATH.test(given)) return segmentsOf(given).map(decode);
  throw invalidOption("basePath", 'a path, such as "/ops" or "/:tenant/jobs"', given);
}

/**
 * Hono's `mount()` and Express cut their own part off the path. On Node, the server's request still has it.
 */
export function requestedPath(request: Request, env: unknown): string {
  const { pathname } = new URL(request.url);
  const { incoming } = (env ?? {}) as { incoming?: { originalUrl?: unknown; url?: unknown } };
  const target = incoming?.originalUrl ?? incoming?.url;
  if (typeof target !== "string" || !target.startsWith("/")) return pathname;
  const whole = new URL(`http://host${target}`).pathname;
  return pathname === "/" || decode(whole).endsWith(decode(pathname)) ? whole : pathname;
}

export function isUnder(base: readonly string[], request: Request, env: unknown): boolean {
  if (base.length === 0) return true;
  const segments = requestedPath(request, env).split("/").slice(1).map(decode);
  return base.every((each, n) => (each.startsWith(":") ? !!segments[n] : each === segments[n]));
}

/** The path to route by: what follows `base`. */
export function pathUnder(base: readonly string[], request: Request, env: unknown): string {
  const path = getPath(request);
  if (base.length === 0) return path;
  if (!isUnder(base, request, env)) return OUTSIDE;
  const cutOff = segmentsOf(requestedPath(request, env)).length - segmentsOf(path).length;
  const own = path.split("/").slice(1 + Math.max(base.length - cutOff, 0));
  return `/${own.join("/")}`;
}

function decode(text: string): string {
  return tryDecode(text, decodeURIComponent);
}
