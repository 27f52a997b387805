// The page that lists the jobs that the service defines.
import { html } from "hono/html";
import type { DefinedJob } from "../../../admin/definitions.ts";
import { formatDuration } from "../../../core/support/duration.ts";
import { clip, counted, number } from "../../../core/support/words.ts";
import type { HtmlContent, Page, View } from "../view.ts";
import { filterForm, searchInput } from "../views/forms.ts";
import { type Column, empty, heading, paged, queueLink, table } from "../views/parts.ts";

const PAGE_SIZE = 50;
const FEWEST_TO_SEARCH = 10;

export async function readDefinitions({ api }: View, name?: string): Promise<DefinedJob[]> {
  const query = { name };
  return (await api.call<{ definitions: DefinedJob[] }>("listDefinitions", { query })).definitions;
}

export async function definitionsPage(view: View): Promise<Page> {
  const page = { title: "Defined jobs", section: "/definitions" };
  const all = await readDefinitions(view);
  if (all.length === 0) {
    const help = html`These are the <code>jobs</code> given to <code>createMillrace()</code>. Jobs that other code defines can still be enqueued by name.`;
    return { ...page, body: [heading(page.title), empty("No jobs are defined here", help)] };
  }
  const search = view.query.search?.trim().toLowerCase() ?? "";
  const found = all.filter(({ name, queue }) => `${name} ${queue}`.toLowerCase().includes(search));
  const { shown, links } = paged(view, found, { path: "/definitions", size: PAGE_SIZE });
  const body = [
    heading(page.title, false, `${counted(all.length, "job")} in this service's code`),
    (search || all.length >= FEWEST_TO_SEARCH) &&
      filterForm(view, "/definitions", searchInput(view, "Find a job or a queue")),
    shown.length > 0
      ? table(shown, ({ name }) => `defined-${encodeURIComponent(name)}`, columns(view), "defined")
      : empty("No job matches", html`<a href="${view.link("/definitions")}">Show them all</a>`),
    links,
  ];
  return { ...page, body };
}

function traits({ remote, batchSize, topics, signals, undoOnCancel }: DefinedJob): HtmlContent {
  const all = [
    remote && "run by remote workers",
    batchSize && `batches of ${number(batchSize)}`,
    topics.length > 0 && `topics: ${topics.join(", ")}`,
    signals?.length && `signals: ${signals.join(", ")}`,
    undoOnCancel && "undoes on cancel",
  ].filter(Boolean);
  return all.length > 0 && html`<span class="traits">${all.join(" · ")}</span>`;
}

function columns(view: View): Column<DefinedJob>[] {
  const { link, api } = view;
  return [
    {
      title: "Job",
      kind: "lead",
      cell: (job) => [
        html`<a href="${link("/jobs", { name: job.name })}">${job.name}</a>`,
        traits(job),
      ],
    },
    { title: "Queue", cell: ({ queue }) => queueLink(view, queue) },
    { title: "Attempts", kind: "figure", cell: ({ attempts }) => number(attempts) },
    { title: "Timeout", kind: "figure", cell: ({ timeout }) => formatDuration(timeout) },
    {
      title: "Sample input",
      kind: "wide",
      cell: ({ sampleInput }) =>
        sampleInput === undefined
          ? "No schema: the form copies its latest job"
          : html`<code>${clip(JSON.stringify(sampleInput), 200)}</code>`,
    },
    {
      title: "Actions",
      kind: "buttons",
      cell: ({ name }) =>
        api.may("enqueueJob") &&
        html`<a class="button" href="${link("/enqueue", { name })}" aria-label="Enqueue: ${name}">Enqueue…</a>`,
    },
  ];
}
