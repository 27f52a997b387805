import { html } from "hono/html";
import type { JobPage } from "../../../admin/read.ts";
import { isJobId } from "../../../core/job/id.ts";
import { JOB_STATES } from "../../../core/job/state.ts";
import type { Sent } from "../../../core/support/sent.ts";
import { number } from "../../../core/support/words.ts";
import type { SentQueue } from "../api.ts";
import { sum } from "../format.ts";
import {
  chosenQueue,
  FAST_REFRESH,
  type HtmlContent,
  jobPagePath,
  type Page,
  SLOW_REFRESH,
  type View,
} from "../view.ts";
import { filterForm, hidden, jobFilters } from "../views/forms.ts";
import { jobTable } from "../views/job-table.ts";
import { cursorLinks, empty, heading, tabs } from "../views/parts.ts";
import { readQueues } from "./queues.ts";

export async function jobsPage(view: View): Promise<Page | Response> {
  const { state, name, cursor } = view.query;
  const search = view.query.search?.trim();
  if (search && isJobId(search)) return view.c.redirect(view.link(jobPagePath(search)), 303);
  const query = { queue: chosenQueue(view), state, name, search, cursor };
  const [queues, page] = await Promise.all([
    readQueues(view),
    view.api.call<Sent<JobPage>>("listJobs", { query }),
  ]);
  const body = [
    heading("Jobs"),
    filterForm(view, "/jobs", [jobFilters(view, queues), hidden({ state })]),
    stateTabs(view, queues),
    page.jobs.length > 0 ? jobTable(view, page.jobs) : noJobs(view),
    cursorLinks(view, "/jobs", page.cursor),
  ];
  return {
    title: "Jobs",
    section: "/jobs",
    refresh: search || name ? SLOW_REFRESH : FAST_REFRESH,
    body,
  };
}

function stateTabs(view: View, queues: readonly SentQueue[]): HtmlContent {
  const { query, link } = view;
  const chosen = chosenQueue(view);
  const own = queues.filter(({ queue }) => queue === (chosen ?? queue));
  const choices = [undefined, ...JOB_STATES].map((state) => {
    // Queue counts ignore the name and search filters, so hide them when either is set.
    const count =
      state && !query.search && !query.name && number(sum(own.map((each) => each[state])));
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
