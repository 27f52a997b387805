// The buttons for bulk actions, and the page that says what one will hit before it is done.
import { html } from "hono/html";
import type { JobPage } from "../../../admin/read.ts";
import { newToken } from "../../../core/job/id.ts";
import type { JobState } from "../../../core/job/state.ts";
import type { Sent } from "../../../core/support/sent.ts";
import { counted, number } from "../../../core/support/words.ts";
import type { SentJob } from "../api.ts";
import { BULK, type BulkName, type BulkOutcome, bulkMessage, chosenIn } from "../bulk.ts";
import { sum, utc } from "../format.ts";
import { filterIn, isByQueueAndState } from "../job-filter.ts";
import { safePath } from "../mount.ts";
import { type Fields, type HtmlContent, type Page, readJobs, type View } from "../view.ts";
import { field, hidden, jsonInput, textInput } from "../views/forms.ts";
import { CHOICE_FORM, jobTable } from "../views/job-table.ts";
import { badge, empty, facts, heading, problemNote } from "../views/parts.ts";
import { readQueues } from "./queues.ts";

const NAMES = Object.keys(BULK) as BulkName[];
const MOST_COUNTED = 1000;
const PREVIEWED = 10;

function statesFor(name: BulkName, { state }: Fields): JobState[] {
  return BULK[name].states.filter((each) => each === (state ?? each));
}

const canFilter = (view: View, filter: Fields): boolean =>
  Object.keys(filter).length > 0 && view.storeHas("bookmark");

/** Its buttons are for the chosen rows or, if there are none, for all that the filter matches. */
export function bulkBar(view: View, filter: Fields): HtmlContent {
  const names = NAMES.filter((name) => view.api.may(name) && statesFor(name, filter).length > 0);
  if (names.length === 0) return false;
  const fields = { ...filter, cursor: view.query.cursor, back: view.path };
  return html`<form class="bulk tools ${!canFilter(view, filter) && "unfiltered"}" id="${CHOICE_FORM}" action="${view.link("/bulk")}">
    ${hidden(fields)}<span class="faint if-none">All that match:</span><span class="if-chosen">Chosen:</span>
    ${names.map((name) => html`<button name="do" value="${name}">${BULK[name].verb}…</button>`)}
  </form>`;
}

interface Targets {
  /** What the form sends to name them. */
  fields: Fields;
  counts: [JobState, number][];
  /** There are more than were counted. */
  isPartial?: boolean;
  shown: SentJob[];
}

async function chosenTargets(view: View, name: BulkName, ids: string[]): Promise<Targets> {
  // One call finds most of them, unless the list has moved on since.
  const query = { ...filterIn(view.query), cursor: view.query.cursor };
  const { jobs } = await view.api.call<Sent<JobPage>>("listJobs", { query });
  const listed = jobs.filter(({ id }) => ids.includes(id));
  const others = await readJobs(
    view,
    ids.filter((id) => !listed.some((job) => job.id === id)),
  );
  const states = statesFor(name, {});
  const shown = [...listed, ...others.values()].filter(({ state }) => states.includes(state));
  return {
    fields: { ids: shown.map(({ id }) => id).join(" ") },
    counts: states.map((state) => [state, shown.filter((job) => job.state === state).length]),
    shown,
  };
}

async function matchingTargets(view: View, name: BulkName, filter: Fields): Promise<Targets> {
  const targets: Targets = { fields: filter, counts: [], shown: [] };
  const queues = isByQueueAndState(filter) ? await readQueues(view) : undefined;
  const own = queues?.filter(({ queue }) => queue === (filter.queue ?? queue));
  let newest = 0;
  // In turn, since each page may hold megabytes.
  for (const state of statesFor(name, filter)) {
    const query = { ...filter, state, limit: MOST_COUNTED };
    const { jobs, cursor } = await view.api.call<Sent<JobPage>>("listJobs", { query });
    const count = cursor && own ? sum(own.map((each) => each[state])) : jobs.length;
    targets.counts.push([state, count]);
    targets.isPartial ||= cursor !== null && !own;
    targets.shown.push(...jobs.slice(0, PREVIEWED));
    newest = Math.max(newest, ...jobs.map(({ enqueuedAt }) => Date.parse(enqueuedAt)));
  }
  targets.shown = targets.shown.sort((a, b) => (a.id < b.id ? 1 : -1)).slice(0, PREVIEWED);
  // Jobs that arrive while the question is open were not asked about.
  if (view.storeHas("listsByKeyAndTime"))
    targets.fields = { ...filter, until: new Date(newest + 1).toISOString() };
  return targets;
}

export async function bulkPage(view: View): Promise<Page> {
  const name = NAMES.find((each) => each === view.query.do);
  const ids = chosenIn({ ids: view.c.req.queries("id")?.join(" ") });
  const filter = filterIn(view.query);
  const back = safePath(view.query.back ?? "/jobs");
  const nothing = (title: string, help: string): Page => ({
    title,
    section: "/jobs",
    body: empty(title, html`${help} <a href="${view.link(back)}">Back to the jobs</a>`),
  });
  if (!name || (ids.length === 0 && !canFilter(view, filter)))
    return nothing("No jobs are chosen", "Choose some in the list first.");
  view.api.require(name);
  const { verb, which } = BULK[name];
  const { fields, counts, isPartial, shown } = await (ids.length > 0
    ? chosenTargets(view, name, ids)
    : matchingTargets(view, name, filter));
  const total = sum(counts.map(([, count]) => count));
  if (total === 0)
    return nothing(`Nothing to ${verb.toLowerCase()}`, `None of those jobs is ${which}.`);

  const left = ids.length - total;
  const summary = [
    html`<p class="counts">${counts.map(([state, count]) => count > 0 && [badge(`${number(count)} ${state}`, state), " "])}</p>`,
    ids.length === 0
      ? [
          html`<p>It takes every ${which} job that matches, on any page of the list.</p>`,
          filterFacts(filter),
        ]
      : left > 0 &&
        html`<p>Of the ${number(ids.length)} chosen, ${counted(left, "is", "are")} left out for not being ${which}.</p>`,
  ];
  const title = `${verb} ${isPartial ? "more than " : ""}${counted(total, "job")}?`;
  const body = [
    heading(title),
    bulkForm(
      view,
      name,
      { ...fields, back, token: newToken() },
      summary,
      `${verb} ${total === 1 ? "it" : "them"}`,
    ),
    shown.length < total && html`<h2>The newest ${shown.length}</h2>`,
    jobTable(view, shown, "preview"),
  ];
  return { title, section: "/jobs", body };
}

function filterFacts({ queue, state, name, search, tag, key, since, until }: Fields): HtmlContent {
  return facts([
    ["Queue", queue],
    ["State", state],
    ["Job name", name],
    ["Text", search],
    ["Tag", tag],
    ["Key", key],
    ["Enqueued from", since && utc(since)],
    ["Enqueued before", until && utc(until)],
  ]);
}

function bulkForm(
  view: View,
  name: BulkName,
  form: Fields,
  above: HtmlContent,
  yes: string,
): HtmlContent {
  const { ids, token, soFar, back } = form;
  const controls = {
    retryJobs: false as const,
    signalJobs: [
      field("Signal", textInput("signal", form, html`required`)),
      field("Value", jsonInput("value", form, 2), "JSON. It may be empty."),
    ],
    cancelJobs:
      view.storeHas("undoesOnCancel") &&
      html`<label class="check"><input type="checkbox" name="undo" value="true" ${form.undo && "checked"}>
        <span>Undo their steps first<small>Otherwise only jobs with undoOnCancel do.</small></span></label>`,
  }[name];
  return html`<form class="panel narrow stack" id="bulk" method="post" action="${view.link(`/actions/${name}`)}">
    ${hidden({ ...filterIn(form), ids, token, soFar, back })}${above}<p>${BULK[name].effect}</p>${controls}
    <div class="tools">
      <button class="primary ${name === "cancelJobs" && "danger"}">${yes}</button>
      <a class="button" href="${view.link(safePath(back))}">Go back</a>
    </div>
  </form>`;
}

/** The form again, after it was refused or did only a slice. */
export function bulkAgain(
  view: View,
  name: BulkName,
  form: Fields,
  why: string | BulkOutcome,
): Page {
  const isRefused = typeof why === "string";
  const title = `${BULK[name].verb} ${form.ids ? "the chosen" : "the matching"} jobs`;
  const note = isRefused
    ? problemNote(why)
    : html`<p class="note warn" role="status">${bulkMessage(name, why).text}</p>`;
  const fields = isRefused ? form : { ...form, soFar: String(why.count) };
  const above = [note, !form.ids && filterFacts(form)];
  const body = [
    heading(title),
    bulkForm(view, name, fields, above, isRefused ? "Try again" : "Continue"),
  ];
  return { title, section: "/jobs", body };
}
