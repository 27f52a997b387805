// The dashboard's error page.
import type { Context } from "hono";
import { html } from "hono/html";
import type { MillraceError } from "../../../core/errors.ts";
import { type Status, statusOf } from "../../http/problems.ts";
import { linkTo } from "../mount.ts";
import { brand, document } from "../views/layout.ts";

const TITLES: Partial<Record<Status, string>> = {
  403: "Not allowed",
  404: "Not found",
  429: "Too many requests",
};

const SET_UP = html`No credentials are set, so nobody can sign in. Give <code>createDashboard()</code>
  <code>auth: { token }</code>. For the reference Worker, run <code>npx wrangler secret put MILLRACE_TOKEN</code>.`;

/** Renders without the settings, since resolving them may be what failed. */
export function sendFailure(c: Context, error: MillraceError): Response | Promise<Response> {
  const status = statusOf(error);
  const isUnset = error.code === "not_configured";
  const usual = TITLES[status] ?? (status < 500 ? "That did not work" : "The service failed");
  const title = isUnset ? "Set a token first" : usual;
  const { retryAfter } = error as { retryAfter?: number };
  if (retryAfter !== undefined) c.header("Retry-After", String(retryAfter));
  const body = html`<main class="alone">${brand(c)}
    <div class="panel stack">
      <h1>${title}</h1><p id="problem">${isUnset ? SET_UP : error.message}</p>
      ${!isUnset && html`<a href="${linkTo(c, "/")}">Go to the queues</a>`}
    </div>
  </main>`;
  return c.html(document(c, title, body), status);
}
