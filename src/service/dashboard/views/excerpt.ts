import { html } from "hono/html";
import type { Excerpt } from "../streams.ts";
import { type HtmlContent, jobPagePath, type Page, type View } from "../view.ts";
import { empty, heading, jobLink, pageLink } from "./parts.ts";

const WHERE_FROM = {
  Output: "A job adds to its output with ctx.emit().",
  Logs: "A job's ctx.log lines are kept only with keepLogs: true.",
};

/** One page of a job's output or logs. */
export function excerptPage(
  view: View,
  id: string,
  title: keyof typeof WHERE_FROM,
  { chunks, after, more, cut }: Excerpt<unknown>,
  content: HtmlContent,
): Page {
  const path = `${jobPagePath(id)}/${title.toLowerCase()}`;
  const isLater = view.query.after !== undefined;
  const body = [
    heading(title, false, html`of ${jobLink(view, id)}`),
    chunks.length > 0
      ? html`<div class="panel whole">${content}</div>`
      : !cut &&
        empty(isLater ? "There is no more" : `No ${title.toLowerCase()}`, WHERE_FROM[title]),
    cut && html`<p class="note warn">${cut}</p>`,
    html`<nav class="pages" aria-label="Pages">
      ${pageLink("First page", isLater && view.link(path))}${pageLink("Next page", more && view.link(path, { after }))}
    </nav>`,
  ];
  return { title, section: "/jobs", body };
}
