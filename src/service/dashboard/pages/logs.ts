// A job's kept `ctx.log` lines: the panel on its page, and pages of them all.
import { html } from "hono/html";
import type { LogChunk } from "../../../core/job/stream-types.ts";
import { counted, number } from "../../../core/support/words.ts";
import type { SentJob } from "../api.ts";
import { utc } from "../format.ts";
import { readExcerpt } from "../streams.ts";
import { type HtmlContent, jobPagePath, type Markup, type Page, type View } from "../view.ts";
import { excerptPage } from "../views/excerpt.ts";
import { panel } from "../views/parts.ts";

const LINES_SHOWN = 50;
const TONES = { debug: "cancelled", info: "ready", warn: "warn", error: "bad" };

function lines(chunks: readonly LogChunk[]): Markup {
  const rows = chunks.map(({ offset, attempt, step, value: { level, message, fields, at } }) => {
    const where = [step, attempt > 1 && `attempt ${attempt}`].filter(Boolean).join(", ");
    const extra = Object.keys(fields).length > 0 && JSON.stringify(fields);
    return html`<li id="log-${offset}"><time datetime="${at}" title="${utc(at)}">${at.slice(11, 23)}</time>
      <span class="level ${TONES[level]}">${level}</span>
      <span>${where && html`<bdi class="faint">[${where}]</bdi> `}<bdi>${message}</bdi>${extra && html` <bdi class="faint">${extra}</bdi>`}</span></li>`;
  });
  return html`<ol class="logs">${rows}</ol>`;
}

export async function logsPanel(view: View, { id }: SentJob): Promise<HtmlContent> {
  if (!view.storeHas("readStream")) return false;
  const { chunks, after, more, cut } = await readExcerpt<LogChunk>(view, "readLogs", id);
  if (chunks.length === 0) return false;
  const path = `${jobPagePath(id)}/logs`;
  const shown = chunks.slice(-LINES_SHOWN);
  const earlier = chunks.length - shown.length;
  const body = [
    earlier > 0 &&
      html`<p id="logs-earlier"><a href="${view.link(path)}">${counted(earlier, "earlier line")}</a></p>`,
    lines(shown),
    more &&
      html`<p class="faint" id="logs-more">There are later lines. <a href="${view.link(path, { after })}">Read on</a></p>`,
    cut && html`<p class="note warn" id="logs-cut">${cut}</p>`,
  ];
  const count = more ? `Over ${number(chunks.length)} lines` : counted(chunks.length, "line");
  return panel("logs", "Logs", body, html`<span class="faint">${count}, times in UTC</span>`);
}

export async function logsPage(view: View): Promise<Page> {
  const id = view.c.req.param("millrace_id") as string;
  const excerpt = await readExcerpt<LogChunk>(view, "readLogs", id, view.query.after);
  return excerptPage(view, id, "Logs", excerpt, lines(excerpt.chunks));
}
