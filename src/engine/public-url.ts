// The `publicUrl` option, with which callback URLs begin.
import { MillraceError } from "../core/errors.ts";
import type { PublicUrl } from "../core/job/callback-types.ts";
import { invalidOption } from "../core/support/check.ts";

/** A function is called, and its answer checked, only when a URL is made. */
export function resolvePublicUrl(given: PublicUrl | undefined): (env: unknown) => string {
  const fixed = typeof given === "function" ? undefined : checkPublicUrl(given);
  return (env) => {
    const url = typeof given === "function" ? checkPublicUrl(given(env)) : fixed;
    if (url) return url;
    throw new MillraceError(
      "not_configured",
      "ctx.callbackUrl() needs the address at which the API or createCallbackHandler() is served. Give the mill " +
        'that runs this job a publicUrl, such as "https://jobs.example.com" (MILLRACE_PUBLIC_URL for the ' +
        "command and the reference Worker).",
    );
  };
}

/** `undefined` if it is unset or empty. */
export function checkPublicUrl(given: unknown): string | undefined {
  const text = typeof given === "string" ? given.trim() : given;
  if (text === undefined || text === "") return undefined;
  if (typeof text === "string" && isHttpUrl(text)) return new URL(text).href.replace(/\/+$/, "");
  throw invalidOption("publicUrl", "an https or http URL with no password or query", given);
}

/** One that a path can be added to, and that holds no password. */
export function isHttpUrl(text: string): boolean {
  return /^https?:\/\/[^?#@\s]+$/.test(text) && URL.canParse(text);
}
