// Renders what is waiting in the fallback.
import { html } from "hono/html";
import { backlogFindings } from "../../../admin/doctor/fallback.ts";
import type { FallbackBacklog } from "../../../admin/fallback-backlog.ts";
import { isMillraceError } from "../../../core/errors.ts";
import { toDate } from "../../../core/job/view.ts";
import type { Sent } from "../../../core/support/sent.ts";
import type { HtmlContent, Markup, View } from "../view.ts";
import { badge, panel } from "./parts.ts";

type Reply = { fallback: Sent<FallbackBacklog> | null };

/** `false` if there is no fallback, it is empty, or the caller is held to some queues. */
export async function fallbackPanel(view: View): Promise<HtmlContent> {
  if (view.caller.queues) return false;
  const rows = await backlogRows(view).catch((error: unknown) => {
    if (!isMillraceError(error)) throw error;
    return [row("unreadable", "bad", "The fallback cannot be read.", error.message)];
  });
  return rows.length > 0 && panel("fallback", "Fallback", html`<ul class="troubles">${rows}</ul>`);
}

async function backlogRows(view: View): Promise<Markup[]> {
  const { fallback } = await view.api.call<Reply>("getFallback");
  if (!fallback) return [];
  const oldestAt = toDate(fallback.oldestAt ? Date.parse(fallback.oldestAt) : null);
  return backlogFindings({ ...fallback, oldestAt }, view.now).map(({ level, message, advice }) =>
    row(level, level === "problem" ? "bad" : "warn", message, advice),
  );
}

function row(label: string, tone: string, what: string, why?: string): Markup {
  return html`<li>${badge(label, tone)}<div><p>${what}</p><p class="faint">${why}</p></div></li>`;
}
