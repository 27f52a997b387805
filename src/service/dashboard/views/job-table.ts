import { html } from "hono/html";
import { SECOND } from "../../../core/support/duration.ts";
import { clip } from "../../../core/support/words.ts";
import { attemptsBegun } from "../../job-facts.ts";
import type { SentJob } from "../api.ts";
import { errorLine, span } from "../format.ts";
import type { HtmlContent, View } from "../view.ts";
import { retryButton } from "./forms.ts";
import { badge, type Column, jobLink, NONE, queueLink, table, tagLinks, when } from "./parts.ts";

export const canRetry = ({ state }: SentJob): boolean => state === "dead" || state === "cancelled";

/** How long its last or present run took, and how long it has been since it was enqueued. */
export function timesOf(job: SentJob, now: number): { run?: number; inAll: number } {
  const { state, enqueuedAt, startedAt, finishedAt } = job;
  const end = finishedAt ? Date.parse(finishedAt) : now;
  // A cancel may come long after the run before it.
  const hasRun = startedAt && ["running", "succeeded", "dead"].includes(state);
  return {
    run: hasRun ? end - Date.parse(startedAt) : undefined,
    inAll: end - Date.parse(enqueuedAt),
  };
}

function duration({ now }: View, job: SentJob): HtmlContent {
  if (!job.startedAt) return NONE;
  const { run, inAll } = timesOf(job, now);
  const total = `${span(inAll)} ${job.finishedAt ? "in all" : "so far"}`;
  if (run === undefined) return html`<span class="faint">${total}</span>`;
  return [span(run), inAll - run >= SECOND && html`<small>${total}</small>`];
}

function errorOrInput({ error, input }: SentJob): HtmlContent {
  if (error) return html`<code class="error">${clip(errorLine(error), 200)}</code>`;
  return input === undefined
    ? NONE
    : html`<code class="faint">${clip(JSON.stringify(input), 200)}</code>`;
}

function latest(view: View, job: SentJob): HtmlContent {
  if (job.finishedAt) return ["ended ", when(view, job.finishedAt)];
  const hasStarted = job.state === "running" || job.state === "waiting";
  return hasStarted ? ["started ", when(view, job.startedAt)] : ["due ", when(view, job.runAt)];
}

/** The id of the form that the rows' checkboxes belong to. */
export const CHOICE_FORM = "chosen";

const CHOICE: Column<SentJob> = {
  title: "Choose",
  head: html`<input type="checkbox" id="choose-all" class="scripted" aria-label="Choose all on this page">`,
  kind: "pick",
  cell: ({ id }) =>
    html`<label><input type="checkbox" form="${CHOICE_FORM}" name="id" value="${id}" aria-label="Choose ${id}"></label>`,
};

/** A `"preview"` has no buttons. */
export function jobTable(
  view: View,
  jobs: readonly SentJob[],
  use?: "choice" | "preview",
): HtmlContent {
  const columns: Column<SentJob>[] = [
    {
      title: "Job",
      kind: "lead",
      cell: ({ id, name }) => [jobLink(view, id, name), html`<small>${id}</small>`],
    },
    { title: "State", kind: "state", cell: ({ state }) => badge(state) },
    { title: "Queue", cell: ({ queue }) => queueLink(view, queue) },
    { title: "Attempts", kind: "figure", cell: (job) => attemptsBegun(job) || NONE },
    { title: "When", cell: (job) => latest(view, job) },
    { title: "Duration", kind: "figure", cell: (job) => duration(view, job) },
    {
      title: "Error or input",
      kind: "wide",
      cell: (job) => [
        errorOrInput(job),
        job.tags.length > 0 && html`<small>${tagLinks(view, job)}</small>`,
      ],
    },
  ];
  if (use === "choice") columns.unshift(CHOICE);
  if (use !== "preview")
    columns.push({
      title: "Actions",
      kind: "buttons",
      cell: (job) => canRetry(job) && retryButton(view, job.id),
    });
  return table(jobs, ({ id }) => `job-${id}`, columns, "compact");
}
