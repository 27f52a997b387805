// Tells a request for the mount point from one for a path below it, in any copy of Hono.
import type { Context } from "hono";
import { splitRoutingPath } from "hono/utils/url";
import { segmentsOf } from "./base-path.ts";

type Matches = [[[unknown, { path?: string }?]?][]?];

/** For a handler of "/*". */
export function isMountPoint(c: Context): boolean {
  const pattern = patternOf(c);
  if (pattern === undefined) return false;
  return segmentsOf(c.req.path).length < splitRoutingPath(pattern).filter(Boolean).length;
}

// Hono 5 has no `routePath`, and the helpers of "hono/route" read a symbol that each copy makes for
// itself. If this finds nothing, only one spelling of the mount point is lost.
function patternOf({ req }: Context): string | undefined {
  if (req.routePath !== undefined) return req.routePath;
  for (const key of Object.getOwnPropertySymbols(Object.getPrototypeOf(req))) {
    const matches: Matches | undefined = Reflect.get(req, key);
    const path = matches?.[0]?.[req.routeIndex]?.[0]?.[1]?.path;
    if (typeof path === "string") return path;
  }
  return undefined;
}
