import { html } from "hono/html";
import type { DeadGroup } from "../../../admin/dead-groups.ts";
import type { DeadGroups } from "../../../admin/dead-jobs.ts";
import type { Sent } from "../../../core/support/sent.ts";
import { clip, counted, number } from "../../../core/support/words.ts";
import { errorLine } from "../format.ts";
import {
  chosenQueue,
  type Fields,
  type HtmlContent,
  type Page,
  SLOW_REFRESH,
  type View,
} from "../view.ts";
import { button, filterForm, jobFilters } from "../views/forms.ts";
import { empty, heading, jobLink, paged, queueLink, when } from "../views/parts.ts";
import { readQueues } from "./queues.ts";

const PAGE_SIZE = 25;

export async function deadPage(view: View): Promise<Page> {
  const { name, cursor: from } = view.query;
  const search = view.query.search?.trim() || undefined;
  const filter = { queue: chosenQueue(view), name, search, cursor: from };
  const [queues, { groups, examined, cursor }] = await Promise.all([
    readQueues(view),
    view.api.call<Sent<DeadGroups>>("groupDeadJobs", { query: filter }),
  ]);
  const { shown, links } = paged(view, groups, { path: "/dead", size: PAGE_SIZE });
  const isPartial = cursor !== null;
  const at = (cursor: string | null): string => view.link("/dead", { ...filter, cursor });
  const extent =
    (isPartial || from) &&
    html`<p class="note warn" id="extent">These groups count only ${from ? counted(examined, "older dead job") : `the newest ${counted(examined, "dead job")}`}.
      ${isPartial && html`<a href="${at(cursor)}">Look at older ones</a>`} ${from && html`<a href="${at(null)}">Back to the newest</a>`}</p>`;
  const which = {
    jobs: jobsIn(examined, isPartial),
    detail: "It takes every dead job that matches the filters.",
  };
  const body = [
    heading(
      "Dead jobs",
      groups.length > 1 && bulkButtons(view, { ...filter, all: "1" }, { ...which, suffix: " all" }),
      groups.length > 0 &&
        `${counted(examined, "job")} in ${counted(groups.length, "group")}, by their last error`,
    ),
    filterForm(view, "/dead", jobFilters(view, queues)),
    extent,
    groups.length > 0
      ? html`<ul class="groups" id="groups">${shown.map((group) => groupRow(view, group, filter, isPartial))}</ul>`
      : noDeadJobs(view),
    links,
  ];
  return { title: "Dead jobs", section: "/dead", refresh: SLOW_REFRESH, body };
}

const jobsIn = (count: number, isPartial: boolean): string =>
  isPartial ? `${number(count)} or more jobs` : counted(count, "job");

function noDeadJobs({ query, link }: View): HtmlContent {
  return Object.keys(query).length > 0
    ? empty("No dead job matches", html`<a href="${link("/dead")}">Clear the filters</a>`)
    : empty(
        "No dead jobs",
        "A job comes here when it has used all its attempts, or has failed for good.",
      );
}

function bulkButtons(
  view: View,
  fields: Fields,
  {
    jobs,
    detail,
    of,
    suffix = "",
  }: { jobs: string; detail: HtmlContent; of?: string; suffix?: string },
): HtmlContent {
  return [
    button(view, "redriveDeadJobs", {
      label: `Retry${suffix}`,
      fields,
      of,
      kind: of ? "primary" : undefined,
      confirm: {
        question: `Retry ${jobs}?`,
        detail: [detail, " They run again at once, with fresh attempts."],
        yes: "Retry them",
      },
    }),
    button(view, "purgeDeadJobs", {
      label: `Delete${suffix}`,
      fields,
      of,
      kind: "danger",
      confirm: {
        question: `Delete ${jobs}?`,
        detail: [detail, " This cannot be undone."],
        yes: "Delete them",
      },
    }),
  ];
}

function groupRow(
  view: View,
  each: Sent<DeadGroup>,
  filter: Fields,
  isPartial: boolean,
): HtmlContent {
  const { group, queue, name, count, examples, firstDiedAt, lastDiedAt } = each;
  const error = errorLine(each.error);
  const detail = html`It takes every dead <b>${name}</b> job whose error is like this: <code>${clip(error, 200)}</code>`;
  const jobs = jobsIn(count, isPartial);
  return html`<li class="panel" id="group-${group}">
    <b class="total">${number(count)}${isPartial && "+"}</b>
    <div>
      <p><code class="error">${clip(error, 600)}</code></p>
      <p class="faint"><a href="${view.link("/jobs", { queue, name, state: "dead" })}">${name}</a> on ${queueLink(view, queue)}
        · last ${when(view, lastDiedAt)}${count > 1 && html` · first ${when(view, firstDiedAt)}`}</p>
      <details><summary>${count > examples.length ? `The newest ${examples.length}` : counted(count, "job")}</summary>
        <ul class="lines">${examples.map((id) => html`<li>${jobLink(view, id)}</li>`)}</ul>
      </details>
    </div>
    <div class="tools">${bulkButtons(view, { ...filter, queue, name, group }, { jobs, detail, of: clip(error, 80) })}</div>
  </li>`;
}
