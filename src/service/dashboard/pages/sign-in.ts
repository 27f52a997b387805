import type { Context } from "hono";
import { html } from "hono/html";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { linkTo, seemsAtRoot } from "../mount.ts";
import { field, hidden } from "../views/forms.ts";
import { brand, document } from "../views/layout.ts";
import { problemNote } from "../views/parts.ts";

// The stylesheet hides this, so it shows only when the page's links are wrong.
const LOST = html`<p class="lost">The dashboard's stylesheet did not load. If something cuts the start off the
  dashboard's path, such as a proxy or Hono's <code>mount()</code>, pass the whole path on, and give
  <code>createDashboard()</code> a <code>basePath</code>.</p>`;

export function sendSignIn(
  c: Context,
  { next, problem }: { next: string; problem?: string },
  status: ContentfulStatusCode = 200,
): Response | Promise<Response> {
  const token = html`<input type="password" name="token" autocomplete="current-password" required autofocus>`;
  const body = html`<main class="alone">${brand(c)}${seemsAtRoot(c) && LOST}
    <form class="panel stack" method="post" action="${linkTo(c, "/sign-in")}">
      <h1>Sign in</h1>${problemNote(problem)}${hidden({ next })}
      ${field("Token", token, "One of the API's tokens, or a JWT, with the scope read or admin.")}
      <button class="primary">Sign in</button>
    </form>
  </main>`;
  return c.html(document(c, "Sign in", body), status);
}
