import { html } from "hono/html";
import { isBuiltIn } from "../../../core/job/names.ts";
import type { SentJob, SentStep } from "../api.ts";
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
import { errorDetails } from "../views/errors.ts";
import { button, retryButton } from "../views/forms.ts";
import { badge, facts, heading, jobLink, panel, queueLink, value, when } from "../views/parts.ts";
import { statusSentence } from "../views/status-sentence.ts";
import { timeline } from "../views/timeline.ts";
import { canRetry } from "./jobs.ts";
import { signalForm } from "./signal.ts";

const LONGEST_VALUE = 20_000;
const MANY_STEPS = 1000;

async function readJob({ api, c }: View): Promise<{ job: SentJob; steps: SentStep[] }> {
  const params = { id: c.req.param("millrace_id") };
  const [job, { steps }] = await Promise.all([
    api.call<SentJob>("getJob", { params }),
    api.call<{ steps: SentStep[] }>("listSteps", { params }),
  ]);
  return { job, steps };
}

export async function jobJson(view: View): Promise<Response> {
  const { job, steps } = await readJob(view);
  return view.c.text(jsonText({ ...job, steps }));
}

export async function jobPage(view: View): Promise<Page> {
  const { job, steps } = await readJob(view);
  const whole = view.link(`${jobPagePath(job.id)}/json`);
  const shown = (title: string, given: unknown): HtmlContent =>
    given !== undefined && panel(title.toLowerCase(), title, value(given, LONGEST_VALUE, whole));
  const waits = steps.filter(({ state }) => state === "waiting");
  const signal = waits.find(({ kind }) => kind === "waitFor")?.name;
  const takesSignals = !job.finishedAt && steps.length > 0 && view.api.may("signalJob");
  const meta = Object.entries(job.meta);
  const body = [
    heading(
      [html`<bdi>${job.name}</bdi> `, badge(job.state)],
      buttons(view, job),
      html`<code>${job.id}</code>`,
    ),
    html`<p class="note ${job.state}" id="standing">${await statusSentence(view, job, waits)}</p>`,
    html`<div class="columns" id="columns">
      <div>
        ${steps.length > 0 && (await timeline(view, job, steps))}
        ${job.errors.length > 0 && panel("errors", "Failed attempts", attempts(view, job))}
        ${shown("Input", job.input) || panel("input", "Input", html`<p class="faint">It was given none.</p>`)}
        ${shown("Progress", job.progress)}${shown("Result", job.result)}
      </div>
      <div>
        ${takesSignals && panel("signal", "Send a signal", signalForm(view, { id: job.id, name: signal }))}
        ${panel("details", "Details", details(view, job), html`<a href="${whole}">JSON</a>`)}
        ${meta.length > 0 && panel("meta", "Meta", facts(meta.map(([name, text]) => [name, text || "–"])))}
      </div>
    </div>`,
  ];
  const refresh = job.finishedAt || steps.length > MANY_STEPS ? SLOW_REFRESH : FAST_REFRESH;
  return { title: `${job.name} (${job.state})`, section: "/jobs", refresh, body };
}

function buttons(view: View, job: SentJob): HtmlContent {
  const { id, state, name } = job;
  const fields = { id };
  const isCopied = view.api.may("enqueueJob") && !isBuiltIn(name);
  return [
    canRetry(job) && retryButton(view, id, "primary"),
    state === "scheduled" &&
      button(view, "changeJob", { label: "Run now", fields, kind: "primary" }),
    isCopied &&
      html`<a class="button" href="${view.link("/enqueue", { copy: id })}">Enqueue a copy</a>`,
    !job.finishedAt &&
      button(view, "cancelJob", {
        label: "Cancel",
        fields,
        kind: "danger",
        confirm: {
          question: "Cancel this job?",
          detail: "Its children are cancelled too. You can retry it later.",
          yes: "Cancel the job",
        },
      }),
    state === "dead" &&
      button(view, "purgeDeadJobs", {
        label: "Delete",
        fields,
        kind: "danger",
        confirm: {
          question: "Delete this job?",
          detail: "Its input and errors are lost for good.",
          yes: "Delete the job",
        },
      }),
  ];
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
  const time = (at: string | null): HtmlContent =>
    at && html`${when(view, at)}<small>${utc(at)}</small>`;
  return facts([
    ["Queue", queueLink(view, job.queue)],
    ["Parent", job.parentId && jobLink(view, job.parentId)],
    ["Attempts", job.attempt],
    ["Lost leases", job.lostLeases || false],
    ["Priority", job.priority],
    ["Key", job.key],
    ["Unique key", job.uniqueKey],
    ["Idempotency key", job.idempotencyKey],
    ["Enqueued", time(job.enqueuedAt)],
    ["Due", job.runAt !== job.enqueuedAt && time(job.runAt)],
    ["Last started", time(startedAt)],
    ["Finished", time(finishedAt)],
    [
      "Last run took",
      job.state !== "cancelled" &&
        startedAt &&
        finishedAt &&
        span(Date.parse(finishedAt) - Date.parse(startedAt)),
    ],
    ["Expires", time(job.expiresAt)],
  ]);
}
