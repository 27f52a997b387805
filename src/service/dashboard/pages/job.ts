import { html } from "hono/html";
import { attemptsBegun } from "../../job-facts.ts";
import type { SentJob, SentWorkflow } from "../api.ts";
import { errorLine, jsonText, span, utc } from "../format.ts";
import {
  FAST_REFRESH,
  type HtmlContent,
  jobPagePath,
  type Markup,
  type Page,
  SLOW_REFRESH,
  type View,
} from "../view.ts";
import { failedChildrenNote } from "../views/children.ts";
import { errorDetails } from "../views/errors.ts";
import { jobButtons } from "../views/job-buttons.ts";
import { timesOf } from "../views/job-table.ts";
import {
  badge,
  facts,
  heading,
  jobLink,
  panel,
  queueLink,
  tagLinks,
  value,
  when,
} from "../views/parts.ts";
import { statusSentence } from "../views/status-sentence.ts";
import { workflowPanels } from "../views/timeline.ts";
import { logsPanel } from "./logs.ts";
import { outputPanel, runMark } from "./output.ts";
import { signalForm, untakenSignals } from "./signal.ts";

const LONGEST_VALUE = 20_000;
const MANY_STEPS = 1000;

async function readJob({ api, c }: View): Promise<[SentJob, SentWorkflow]> {
  const params = { id: c.req.param("millrace_id") };
  return Promise.all([
    api.call<SentJob>("getJob", { params }),
    api.call<SentWorkflow>("getWorkflow", { params }),
  ]);
}

export async function jobJson(view: View): Promise<Response> {
  const [job, workflow] = await readJob(view);
  return view.c.text(jsonText({ ...job, ...workflow }));
}

export async function jobPage(view: View): Promise<Page> {
  const [job, workflow] = await readJob(view);
  const { steps, signals, children } = workflow;
  const whole = view.link(`${jobPagePath(job.id)}/json`);
  const shown = (title: string, given: unknown): HtmlContent =>
    given !== undefined && panel(title.toLowerCase(), title, value(given, LONGEST_VALUE, whole));
  const waits = steps.filter(({ state }) => state === "waiting");
  const signal = waits.find(({ kind }) => kind === "waitFor")?.name;
  const takesSignals = !job.finishedAt && steps.length > 0 && view.api.may("signalJob");
  const meta = Object.entries(job.meta);
  const failed = job.state !== "dead" && job.state !== "cancelled" && failedChildrenNote(children);
  const [output, logs, run] = await Promise.all([
    outputPanel(view, job),
    logsPanel(view, job),
    steps.length > 0 && workflowPanels(view, job, workflow),
  ]);
  const body = [
    heading(
      [html`<bdi>${job.name}</bdi> `, badge(job.state)],
      jobButtons(view, job, workflow),
      html`<code>${job.id}</code>${job.tags.length > 0 && html`<span class="tags" id="tags">${tagLinks(view, job)}</span>`}`,
    ),
    html`<p class="note ${failed ? "warn" : job.state}" id="standing" data-run="${runMark(job)}">${await statusSentence(view, job, waits)} ${failed}</p>`,
    html`<div class="columns" id="columns">
      <div>
        ${output}${run}
        ${job.errors.length > 0 && panel("errors", "Failed attempts", attempts(view, job))}
        ${logs}
        ${shown("Input", job.input) || panel("input", "Input", html`<p class="faint">It was given none.</p>`)}
        ${shown("Progress", job.progress)}${shown("Result", job.result)}
      </div>
      <div>
        ${signals.count > 0 && untakenSignals(view, job, signals)}
        ${takesSignals && panel("signal", "Send a signal", signalForm(view, { id: job.id, name: signal }))}
        ${panel("details", "Details", details(view, job), html`<a href="${whole}">JSON</a>`)}
        ${meta.length > 0 && panel("meta", "Meta", facts(meta.map(([name, text]) => [name, text || "–"])))}
      </div>
    </div>`,
  ];
  const refresh = job.finishedAt || steps.length > MANY_STEPS ? SLOW_REFRESH : FAST_REFRESH;
  return { title: `${job.name} (${job.state})`, section: "/jobs", refresh, body };
}

function attempts(view: View, { errors }: SentJob): HtmlContent {
  return errors.toReversed().map(
    (
      error,
      index,
    ) => html`<details class="attempt" id="attempt-${error.attempt}-${error.at}" ${index === 0 && "open"}>
      <summary><b>Attempt ${error.attempt}</b><code class="error">${errorLine(error)}</code><span class="faint">${when(view, error.at)}</span></summary>
      ${errorDetails(view, error)}
    </details>`,
  );
}

function details(view: View, job: SentJob): Markup {
  const { startedAt, finishedAt } = job;
  const { run, inAll } = timesOf(job, view.now);
  const time = (at: string | null): HtmlContent =>
    at && html`${when(view, at)}<small>${utc(at)}</small>`;
  return facts([
    ["Queue", queueLink(view, job.queue)],
    ["Parent", job.parentId && jobLink(view, job.parentId)],
    ["Attempts", attemptsBegun(job) || false],
    ["Lost leases", job.lostLeases || false],
    ["Priority", job.priority],
    [
      "Key",
      job.key && view.storeHas("listsByKeyAndTime")
        ? html`<a href="${view.link("/jobs", { queue: job.queue, key: job.key })}">${job.key}</a>`
        : job.key,
    ],
    ["Unique key", job.uniqueKey],
    ["Idempotency key", job.idempotencyKey],
    ["Enqueued", time(job.enqueuedAt)],
    ["Due", job.runAt !== job.enqueuedAt && time(job.runAt)],
    ["Last started", time(startedAt)],
    ["Finished", time(finishedAt)],
    [finishedAt ? "Last run took" : "Running for", run !== undefined && span(run)],
    ["Took in all", finishedAt && span(inAll)],
    ["Expires", time(job.expiresAt)],
  ]);
}
