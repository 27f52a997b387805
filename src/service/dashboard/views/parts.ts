// Small HTML components shared by the pages.
import { html } from "hono/html";
import { clip, counted, number, relative } from "../../../core/support/words.ts";
import type { SentJob } from "../api.ts";
import { jsonText, utc } from "../format.ts";
import type { LinkQuery } from "../mount.ts";
import { type HtmlContent, jobPagePath, type Markup, queuePagePath, type View } from "../view.ts";

// The refresh script matches elements by id, so any that may appear, vanish or move needs one.

export const badge = (label: string, tone = label): Markup =>
  html`<span class="badge ${tone}">${label}</span>`;

export const NONE: Markup = html`<span class="faint">–</span>`;

export const when = ({ now }: View, time: string | null): Markup =>
  time ? html`<time datetime="${time}" title="${utc(time)}">${relative(time, now)}</time>` : NONE;

export const jobLink = (
  { link }: View,
  id: string,
  label: HtmlContent = html`<code>${id}</code>`,
): Markup => html`<a href="${link(jobPagePath(id))}">${label}</a>`;

export const queueLink = ({ link }: View, queue: string): Markup =>
  html`<a href="${link(queuePagePath(queue))}">${queue}</a>`;

export function tagLinks({ link, caller }: View, job: SentJob): HtmlContent {
  // Credentials that are held to queues list one at a time.
  const queue = caller.queues && job.queue;
  return job.tags.map(
    (tag) => html`<a class="tag" href="${link("/jobs", { tag, queue })}">${tag}</a> `,
  );
}

export const heading = (title: HtmlContent, tools?: HtmlContent, subtitle?: HtmlContent): Markup =>
  html`<div class="heading" id="heading">
    <div><h1>${title}</h1>${subtitle && html`<p class="faint">${subtitle}</p>`}</div>
    <div class="tools">${tools}</div>
  </div>`;

export const panel = (
  id: string,
  title: HtmlContent,
  body: HtmlContent,
  tools?: HtmlContent,
): Markup =>
  html`<section class="panel" id="${id}"><header><h2>${title}</h2>${tools}</header>${body}</section>`;

export const empty = (title: string, help: HtmlContent): Markup =>
  html`<div class="empty" id="empty"><h2>${title}</h2><p>${help}</p></div>`;

export const problemNote = (problem: string | undefined): HtmlContent =>
  problem && html`<p class="note bad" role="alert">${problem}</p>`;

/** A list of names and values. Pairs with no value are omitted. */
export const facts = (pairs: readonly (readonly [string, HtmlContent])[]): Markup =>
  html`<dl class="facts">${pairs.map(
    ([name, value]) => (value || value === 0) && html`<div><dt>${name}</dt><dd>${value}</dd></div>`,
  )}</dl>`;

export interface Column<Row> {
  title: string;
  /** In place of the title, at the top of the column. */
  head?: HtmlContent;
  /** The column's CSS class. */
  kind?: "figure" | "lead" | "wide" | "buttons" | "trend" | "state" | "pick";
  cell(row: Row): HtmlContent;
}

export function table<Row>(
  rows: readonly Row[],
  idOf: (row: Row) => string,
  columns: readonly Column<Row>[],
  style?: "compact" | "defined",
): Markup {
  const head = columns.map(
    ({ title, head, kind }) =>
      html`<th scope="col" class="${kind}"><span>${head ?? title}</span></th>`,
  );
  const cells = (row: Row): HtmlContent =>
    columns.map(
      ({ title, kind, cell }) => html`<td class="${kind}" data-label="${title}">${cell(row)}</td>`,
    );
  return html`<div class="table ${style}" id="table"><table><thead><tr>${head}</tr></thead><tbody>${rows.map(
    (row) => html`<tr id="${idOf(row)}">${cells(row)}</tr>`,
  )}</tbody></table></div>`;
}

export function tabs(
  label: string,
  choices: readonly { label: HtmlContent; href: string; isChosen: boolean }[],
): Markup {
  return html`<nav class="tabs" id="tabs" aria-label="${label}">${choices.map(
    ({ label, href, isChosen }) =>
      html`<a href="${href}" aria-current="${String(isChosen)}">${label}</a>`,
  )}</nav>`;
}

export const pageLink = (label: string, href: string | false): HtmlContent =>
  href && html`<a class="button" href="${href}">${label}</a>`;

/** Page links for a list that the API pages by cursor. */
export function cursorLinks(view: View, path: string, cursor: string | null): HtmlContent {
  const to = (at?: string): string => view.link(path, { ...view.query, cursor: at });
  if (!cursor && !view.query.cursor) return false;
  return html`<nav class="pages" id="pages" aria-label="Pages">
    ${pageLink("First page", !!view.query.cursor && to())}${pageLink("Next page", !!cursor && to(cursor))}
  </nav>`;
}

/** Pages a list held in memory. With no page requested, shows the one containing `defaultIndex`. */
export function paged<Item>(
  view: View,
  items: readonly Item[],
  { path, size, defaultIndex = 0 }: { path: string; size: number; defaultIndex?: number },
): { shown: Item[]; start: number; links: HtmlContent } {
  const last = Math.max(1, Math.ceil(items.length / size));
  const asked = Math.trunc(Number(view.query.page)) || Math.floor(defaultIndex / size) + 1;
  const page = Math.min(Math.max(asked, 1), last);
  const start = (page - 1) * size;
  const shown = items.slice(start, start + size);
  const to = (query: LinkQuery): string => view.link(path, { ...view.query, ...query });
  const links =
    last > 1 &&
    html`<nav class="pages" id="pages" aria-label="Pages">
      <span class="faint">${number(start + 1)}–${number(start + shown.length)} of ${number(items.length)}</span>
      ${pageLink("First", page > 2 && to({ page: 1 }))}${pageLink("Previous", page > 1 && to({ page: page - 1 }))}
      ${pageLink("Next", page < last && to({ page: page + 1 }))}${pageLink("Last", page < last - 1 && to({ page: last }))}
    </nav>`;
  return { shown, start, links };
}

/** Renders a value as JSON. A long one is truncated, with a link to the whole. */
export function value(given: unknown, longest: number, whole: string): Markup {
  const text = jsonText(given);
  const rest =
    text.length > longest &&
    html`<p class="faint">The first ${number(longest)} of ${counted(text.length, "character")}. <a href="${whole}">See it all</a></p>`;
  return html`<pre tabindex="0">${clip(text, longest)}</pre>${rest}`;
}
