// A job's output: the panel on its page, which `assets/output.js` keeps live, and pages of the whole.
import { html } from "hono/html";
import type { OutputChunk } from "../../../core/job/stream-types.ts";
import { EVENT_STREAM, type SentJob } from "../api.ts";
import { type Excerpt, readExcerpt } from "../streams.ts";
import { type HtmlContent, jobPagePath, type Markup, type Page, type View } from "../view.ts";
import { excerptPage } from "../views/excerpt.ts";

/** Each part is a block of its own, so that steps which run at once do not mix. `output.js` has the same rules. */
function partsOf(chunks: readonly OutputChunk[]): Markup {
  const parts = new Map<string, { step?: string; text: string }>();
  for (const { part, step, value, startsOver } of chunks) {
    if (startsOver) parts.delete(part);
    const block = parts.get(part) ?? { step, text: "" };
    parts.set(part, block);
    if (typeof value === "string") block.text += value;
    else
      block.text += `${/[^\n]/.test(block.text.slice(-1)) ? "\n" : ""}${JSON.stringify(value)}\n`;
  }
  // As JSON, since an attribute does not keep every character.
  const blocks = [...parts].map(
    ([part, { step, text }]) =>
      html`<span data-part="${JSON.stringify(part)}" ${step !== undefined && html`data-step="${step}"`}>${text}</span>`,
  );
  return html`<pre class="output" tabindex="0">${blocks}</pre>`;
}

/** Changes whenever the job may have emitted more. */
export const runMark = ({ state, startedAt, finishedAt }: SentJob): string =>
  `${state} ${startedAt} ${finishedAt}`;

export async function outputPanel(view: View, job: SentJob): Promise<HtmlContent> {
  if (!view.storeHas("readStream")) return false;
  // The script has the output already, and a refresh leaves this element alone.
  if (view.isRefresh) return html`<section id="output" data-own hidden></section>`;
  const path = `${jobPagePath(job.id)}/output`;
  const { chunks, after, more, cut } = await readExcerpt<OutputChunk>(view, "readOutput", job.id);
  return html`<section class="panel" id="output" data-own data-url="${view.link(path)}" data-after="${after}"
    ${more && "data-more"} ${cut && "data-cut"} ${chunks.length === 0 && !cut && "hidden"}>
    <header><h2>Output</h2><span class="badge running" id="output-live" hidden>live</span></header>
    <p class="faint" id="output-earlier" hidden>Only the latest is shown. <a href="${view.link(path)}">Read from the start</a></p>
    ${partsOf(chunks)}
    <p class="faint" id="output-more" ${!more && "hidden"}>There is more. <a href="${view.link(path, { after })}">Read on</a></p>
    <p class="note warn" id="output-cut" ${!cut && "hidden"}>${cut}</p>
  </section>`;
}

export async function outputPage(view: View): Promise<Page | Response> {
  const { c, api, query } = view;
  const id = c.req.param("millrace_id") as string;
  if (c.req.header("Accept") === EVENT_STREAM) {
    const request = { params: { id }, query: { after: query.after } };
    return api.events("readOutput", request, c.req.raw.signal);
  }
  const excerpt: Excerpt<OutputChunk> = await readExcerpt(view, "readOutput", id, query.after);
  const restarts = query.after && excerpt.chunks.some(({ startsOver }) => startsOver);
  return excerptPage(view, id, "Output", excerpt, [
    restarts &&
      html`<p class="faint">A retry starts over here, and replaces what its part had emitted before.</p>`,
    partsOf(excerpt.chunks),
  ]);
}
