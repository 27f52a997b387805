// Renders a workflow's steps and children as a Gantt chart.
import { html } from "hono/html";
import { counted } from "../../../core/support/words.ts";
import type { SentJob, SentStep } from "../api.ts";
import { span, utc } from "../format.ts";
import { type HtmlContent, jobPagePath, type Markup, readChildren, type View } from "../view.ts";
import { errorDetails } from "./errors.ts";
import { badge, facts, jobLink, paged, panel, value, when } from "./parts.ts";

const PAGE_SIZE = 100;
const CHILDREN_OF_A_STEP = 5;
// Reading each child costs a store call.
const MOST_CHILDREN_READ = 20;
const LONGEST_RESULT = 2000;

type Bar = (from: string, to: string | null, tone: string) => Markup;

/** The children to list under a step, with the failed one first. */
function childrenShown({ children, error }: SentStep): string[] {
  const failed = error?.child ? [error.child] : [];
  return [...new Set([...failed, ...children.slice(0, CHILDREN_OF_A_STEP)])];
}

function barsFor(steps: readonly SentStep[], now: number): { bar: Bar; length: number } {
  const timeOf = (time: string | null): number => (time ? Date.parse(time) : now);
  const start = Math.min(...steps.map((step) => timeOf(step.startedAt)));
  const length = Math.max(...steps.map((step) => timeOf(step.finishedAt))) - start;
  const percent = (time: string | null): number =>
    Math.min(100, Math.max(0, (100 * (timeOf(time) - start)) / Math.max(1, length)));
  const bar: Bar = (from, to, tone) => {
    const left = Math.min(percent(from), 99);
    const width = Math.max(1, percent(to) - left);
    return html`<svg class="gantt ${tone}" aria-hidden="true"><rect x="${left.toFixed(1)}%" width="${width.toFixed(1)}%" height="100%" rx="2"/></svg>`;
  };
  return { bar, length };
}

export async function timeline(
  view: View,
  job: SentJob,
  steps: readonly SentStep[],
): Promise<Markup> {
  const path = jobPagePath(job.id);
  // By default, open the page that holds the workflow's current step.
  const unfinished =
    job.state === "succeeded" ? -1 : steps.findLastIndex(({ state }) => state !== "succeeded");
  const defaultIndex = unfinished < 0 ? steps.length - 1 : unfinished;
  const { shown, start, links } = paged(view, steps, { path, size: PAGE_SIZE, defaultIndex });
  const wanted = shown.toReversed().flatMap(childrenShown).slice(0, MOST_CHILDREN_READ);
  const children = await readChildren(view, wanted);
  const end = job.finishedAt ? Date.parse(job.finishedAt) : view.now;
  const { bar, length } = barsFor(shown, end);
  const took = (from: string, to: string | null): string =>
    span((to ? Date.parse(to) : end) - Date.parse(from));

  const childRow = (id: string): Markup => {
    const child = children.get(id);
    if (!child) return html`<div class="row child"><span>${jobLink(view, id)}</span></div>`;
    const { name, state, enqueuedAt, finishedAt } = child;
    return html`<div class="row child"><span>${jobLink(view, id, name)}</span>${badge(state)}${bar(enqueuedAt, finishedAt, state)}<span class="figure">${took(enqueuedAt, finishedAt)}</span></div>`;
  };
  const rows = shown.map((step, offset) => {
    const { name, kind, startedAt, finishedAt, attempts } = step;
    const state = step.state === "waiting" && job.finishedAt ? "cancelled" : step.state;
    const all = view.link(`${path}/children`, { step: start + offset });
    return html`<li id="step-${start + offset}">
      <details ${state === "failed" && "open"}>
        <summary class="row"><span><bdi>${name}</bdi> <span class="faint">${kind !== "step" && kind} ${attempts > 1 && `${attempts} attempts`}</span></span>${badge(state)}${bar(startedAt, finishedAt, state)}<span class="figure">${took(startedAt, finishedAt)}</span></summary>
        <div class="more">${stepDetails(view, step, view.link(`${path}/json`))}</div>
      </details>
      ${childrenShown(step).map(childRow)}
      ${step.children.length > CHILDREN_OF_A_STEP && html`<div class="row child"><a href="${all}">All ${counted(step.children.length, "child", "children")}</a></div>`}
    </li>`;
  });
  const extent = html`<span class="faint">${counted(shown.length, "step")} over ${span(length)}</span>`;
  return panel("timeline", "Timeline", [html`<ol class="timeline">${rows}</ol>`, links], extent);
}

function stepDetails(view: View, step: SentStep, whole: string): HtmlContent {
  return [
    step.error && errorDetails(view, step.error),
    step.result !== undefined && value(step.result, LONGEST_RESULT, whole),
    facts([
      ["Started", utc(step.startedAt)],
      ["Finished", step.finishedAt && utc(step.finishedAt)],
      ["Wait ends", step.until && when(view, step.until)],
    ]),
  ];
}
