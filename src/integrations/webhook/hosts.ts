// The allowlist of hosts that webhooks may be sent to.

import { PermanentError } from "../../core/job/throwables.ts";
import { invalidOption, show } from "../../core/support/check.ts";

interface AllowedHost {
  /** For a wildcard such as `*.example.com`, the parent domain. */
  origin: URL;
  isWildcard: boolean;
}

export function parseHosts(hosts: readonly string[] = []): AllowedHost[] {
  if (!Array.isArray(hosts)) throw invalidOption("A webhook's hosts", "an array", hosts);
  return hosts.map((entry: unknown) => {
    const [, scheme = "https://", star, host = ""] =
      (typeof entry === "string" && /^(https?:\/\/)?(\*\.)?([^\s/*@?#\\]+)\/?$/.exec(entry)) || [];
    if (URL.canParse(scheme + host))
      return { origin: new URL(scheme + host), isWildcard: star !== undefined };
    const expected =
      'a host, such as "hooks.example.com", "*.example.com" or "http://localhost:3000"';
    throw invalidOption("Each of a webhook's hosts", expected, entry);
  });
}

/** Compares the parsed URL, which is what `fetch` will use. */
export function checkAllowed(url: URL, hosts: readonly AllowedHost[]): void {
  const isAllowed = hosts.some(
    ({ origin, isWildcard }) =>
      url.protocol === origin.protocol &&
      url.port === origin.port &&
      (isWildcard
        ? url.hostname.endsWith(`.${origin.hostname}`)
        : url.hostname === origin.hostname),
  );
  if (isAllowed) return;
  throw new PermanentError(
    `Webhooks may not go to ${show(url.origin)}. Add it, with any http:// or port, to the webhook job's hosts ` +
      "(MILLRACE_WEBHOOK_HOSTS in the reference Worker), and retry this job.",
  );
}
