import { html } from "hono/html";
import type { JobPage } from "../../../admin/read.ts";
import { isJobId } from "../../../core/job/id.ts";
import { JOB_STATES } from "../../../core/job/state.ts";
import type { Sent } from "../../../core/support/sent.ts";
import { number } from "../../../core/support/words.ts";
import type { SentQueue } from "../api.ts";
import { sum } from "../format.ts";
import { filterOf, isByQueueAndState, timeField } from "../job-filter.ts";
import {
  chosenQueue,
  FAST_REFRESH,
  type Fields,
  type HtmlContent,
  jobPagePath,
  type Markup,
  type Page,
  SLOW_REFRESH,
  type View,
} from "../view.ts";
import { field, filterForm, hidden, jobFilters, textInput } from "../views/forms.ts";
import { jobTable } from "../views/job-table.ts";
import { cursorLinks, empty, heading, tabs } from "../views/parts.ts";
import { bulkBar } from "./bulk.ts";
import { readQueues } from "./queues.ts";

export async function jobsPage(view: View): Promise<Page | Response> {
  const filter = filterOf(view);
  const { state, name, search, tag } = filter;
  if (search && isJobId(search)) return view.c.redirect(view.link(jobPagePath(search)), 303);
  const [queues, page] = await Promise.all([
    readQueues(view),
    view.api.call<Sent<JobPage>>("listJobs", { query: { ...filter, cursor: view.query.cursor } }),
  ]);
  const bar = bulkBar(view, filter);
  const body = [
    heading("Jobs"),
    filterForm(
      view,
      "/jobs",
      [jobFilters(view, queues), tagAndTime(view), hidden({ state })],
      moreFilters(view),
    ),
    html`<div class="above" id="above">${stateTabs(view, filter, queues)}${page.jobs.length > 0 && bar}</div>`,
    page.jobs.length > 0 ? jobTable(view, page.jobs, bar ? "choice" : undefined) : noJobs(view),
    cursorLinks(view, "/jobs", page.cursor),
  ];
  // A tag has an index. The other filters pass over the jobs that do not match.
  const isSlow = !tag && (search || name || filter.key || filter.until);
  return { title: "Jobs", section: "/jobs", refresh: isSlow ? SLOW_REFRESH : FAST_REFRESH, body };
}

const PERIODS = { "15m": "15 minutes", "1h": "hour", "24h": "24 hours", "7d": "7 days" };

function tagAndTime({ query, storeHas }: View): HtmlContent {
  const { within } = query;
  const periods = new Map(Object.entries(PERIODS));
  if (within && !periods.has(within)) periods.set(within, within);
  return [
    storeHas("keepsTags") && textInput("tag", query, html`aria-label="Tag" placeholder="Tag"`),
    storeHas("listsByKeyAndTime") &&
      html`<select name="within" aria-label="Time"><option value="">Any time</option>${[
        ...periods,
      ].map(
        ([value, words]) =>
          html`<option value="${value}" ${value === within && "selected"}>Last ${words}</option>`,
      )}</select>`,
  ];
}

function moreFilters({ query, storeHas }: View): HtmlContent {
  if (!storeHas("listsByKeyAndTime")) return false;
  const time = (name: string): Markup =>
    html`<input type="datetime-local" step="any" name="${name}" value="${timeField(query[name])}">`;
  return html`<details ${(query.since || query.until || query.key) && "open"}><summary>Exact times and key</summary>
    <div class="across">
      ${field("From (UTC)", time("since"))}${field("Before (UTC)", time("until"))}
      ${field("Key", textInput("key", query))}
    </div>
  </details>`;
}

function stateTabs(view: View, filter: Fields, queues: readonly SentQueue[]): HtmlContent {
  const { query, link } = view;
  const chosen = chosenQueue(view);
  const own = queues.filter(({ queue }) => queue === (chosen ?? queue));
  const choices = [undefined, ...JOB_STATES].map((state) => {
    const count = state && isByQueueAndState(filter) && number(sum(own.map((each) => each[state])));
    return {
      label: [state ?? "all", count && html` <span class="faint">${count}</span>`],
      href: link("/jobs", { ...query, state, cursor: null }),
      isChosen: state === query.state,
    };
  });
  return tabs("State", choices);
}

function noJobs({ query, link, api }: View): HtmlContent {
  if (Object.keys(query).length > 0) {
    return empty(
      "No job matches",
      html`Finished jobs are kept only for a time. <a href="${link("/jobs")}">Clear the filters</a>`,
    );
  }
  const offer = api.may("enqueueJob") && html` <a href="${link("/enqueue")}">Enqueue one</a>`;
  return empty("No jobs", [
    "Jobs are listed from when they are enqueued until their keepFor has passed.",
    offer,
  ]);
}
