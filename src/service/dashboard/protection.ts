// The dashboard's browser defences: Content Security Policy, CSRF check and cookie options.
import type { Context, MiddlewareHandler } from "hono";
import type { CookieOptions } from "hono/utils/cookie";
import { forbidden } from "../http/auth/caller.ts";
import { linkTo } from "./mount.ts";

const POLICY = [
  "default-src 'none'",
  ...["script-src", "style-src", "img-src", "connect-src", "form-action"].map(
    (directive) => `${directive} 'self'`,
  ),
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

export const strictPolicy: MiddlewareHandler = async (c, next) => {
  await next();
  c.header("Content-Security-Policy", POLICY);
  // Under "no-referrer", a browser would give "null" as the origin of our own forms.
  c.header("Referrer-Policy", "same-origin");
};

// Hono's csrf() lets other content types through, and compares the scheme, which a proxy changes.
export const refuseForgery: MiddlewareHandler = (c, next) => {
  if (isFromOwnPage(c)) return next();
  throw forbidden("That form was not sent from this dashboard, so nothing was done.");
};

function isFromOwnPage({ req }: Context): boolean {
  const site = req.header("Sec-Fetch-Site");
  if (site !== undefined) return site === "same-origin";
  // Browsers leave that header out over plain HTTP.
  const origin = req.header("Origin") ?? "";
  const hosts = [new URL(req.url).host, req.header("X-Forwarded-Host")];
  return URL.canParse(origin) && hosts.includes(new URL(origin).host);
}

export function cookieOptions(c: Context): CookieOptions {
  const { req } = c;
  const signs = [req.url, req.header("Origin"), req.header("X-Forwarded-Proto")];
  const secure = signs.some((sign) => sign?.startsWith("https"));
  // Lax, because with Strict a link from an alert would always land on the sign-in form.
  return { path: linkTo(c, "/"), httpOnly: true, sameSite: "Lax", secure };
}
