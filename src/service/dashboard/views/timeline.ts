// Renders a workflow's steps and children as a Gantt chart.
import { html } from "hono/html";
import type { Child } from "../../../admin/children.ts";
import { groupBy } from "../../../core/support/slices.ts";
import { counted } from "../../../core/support/words.ts";
import type { SentJob, SentStep, SentWorkflow } from "../api.ts";
import { span, utc } from "../format.ts";
import { type HtmlContent, jobPagePath, type Markup, readJobs, type View } from "../view.ts";
import { childrenPanel, countLinks, failuresShown, hasFailed } from "./children.ts";
import { errorDetails } from "./errors.ts";
import { button } from "./forms.ts";
import { badge, facts, jobLink, paged, panel, value, when } from "./parts.ts";

const PAGE_SIZE = 100;
const CHILDREN_OF_A_STEP = 5;
// Reading each child costs a store call.
const MOST_CHILDREN_READ = 20;
const LONGEST_RESULT = 2000;

type Bar = (from: string, to: string | null, tone: string) => Markup;

type StepPage = ReturnType<typeof paged<SentStep>>;

/** The children to list under a step. They come with the failures first. */
const childrenShown = (children: readonly Child[] = []): Child[] =>
  children.slice(0, CHILDREN_OF_A_STEP);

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

/** The steps to show. By default, it is the page that holds the workflow's current step. */
function pageOfSteps(view: View, job: SentJob, steps: readonly SentStep[]): StepPage {
  const unfinished =
    job.state === "succeeded" ? -1 : steps.findLastIndex(({ state }) => state !== "succeeded");
  const defaultIndex = unfinished < 0 ? steps.length - 1 : unfinished;
  return paged(view, steps, { path: jobPagePath(job.id), size: PAGE_SIZE, defaultIndex });
}

/** The timeline, after a summary of the children if there are several. */
export async function workflowPanels(
  view: View,
  job: SentJob,
  workflow: SentWorkflow,
): Promise<HtmlContent> {
  const { steps, children } = workflow;
  const page = pageOfSteps(view, job, steps);
  const byStep = groupBy(children.jobs, ({ step }) => step);
  const listed = page.shown.map((_, offset) => childrenShown(byStep.get(page.start + offset)));
  const failures = failuresShown(children.jobs);
  const wanted = new Set([
    ...failures,
    ...listed.toReversed().flatMap((some) => some.map(({ id }) => id)),
  ]);
  const read = await readJobs(view, [...wanted].slice(0, MOST_CHILDREN_READ));
  const isSummed = failures.length > 0 || children.jobs.length > CHILDREN_OF_A_STEP;
  return [
    isSummed && childrenPanel(view, job.id, children, read),
    timeline(view, { job, steps, page, byStep, read }),
  ];
}

interface Timeline {
  job: SentJob;
  steps: readonly SentStep[];
  page: StepPage;
  /** The children of each step, by its index. */
  byStep: ReadonlyMap<number, Child[]>;
  read: ReadonlyMap<string, SentJob>;
}

function timeline(view: View, { job, steps, page, byStep, read }: Timeline): Markup {
  const { shown, start, links } = page;
  const path = jobPagePath(job.id);
  const rerun = rerunButtons(view, job, steps);
  const end = job.finishedAt ? Date.parse(job.finishedAt) : view.now;
  const { bar, length } = barsFor(shown, end);
  const took = (from: string, to: string | null): string =>
    span((to ? Date.parse(to) : end) - Date.parse(from));

  const childRow = ({ id, state: known }: Child): Markup => {
    const child = read.get(id);
    if (!child)
      return html`<div class="row child"><span>${jobLink(view, id)}</span>${badge(known)}</div>`;
    const { name, state, enqueuedAt, finishedAt } = child;
    return html`<div class="row child"><span>${jobLink(view, id, name)}</span>${badge(state)}${bar(enqueuedAt, finishedAt, state)}<span class="figure">${took(enqueuedAt, finishedAt)}</span></div>`;
  };
  const rows = shown.map((step, offset) => {
    const { name, kind, startedAt, finishedAt, attempts } = step;
    const state = step.state === "waiting" && job.finishedAt ? "cancelled" : step.state;
    const index = start + offset;
    const children = byStep.get(index) ?? [];
    const all = view.link(`${path}/children`, { step: index });
    const tone = state === "succeeded" && children.some(hasFailed) ? "warn" : state;
    return html`<li id="step-${index}">
      <details ${state === "failed" && "open"}>
        <summary class="row"><span><bdi>${name}</bdi> <span class="faint">${kind !== "step" && kind} ${attempts > 1 && `${attempts} attempts`}</span></span>${badge(state, tone)}${bar(startedAt, finishedAt, tone)}<span class="figure">${took(startedAt, finishedAt)}</span></summary>
        <div class="more">${stepDetails(view, step, view.link(`${path}/json`))}</div>
      </details>
      ${rerun(index)}
      ${childrenShown(children).map(childRow)}
      ${children.length > CHILDREN_OF_A_STEP && html`<p class="counts"><a href="${all}">All ${counted(children.length, "child", "children")}</a> ${countLinks(view, job.id, children, index)}</p>`}
    </li>`;
  });
  const extent = html`<span class="faint">${counted(shown.length, "step")} over ${span(length)}</span>`;
  return panel("timeline", "Timeline", [html`<ol class="timeline">${rows}</ol>`, links], extent);
}

/** Gives the button for a step's index. The API reruns from the first step of a name, so only that has one. */
function rerunButtons(
  view: View,
  job: SentJob,
  steps: readonly SentStep[],
): (index: number) => HtmlContent {
  if (!job.finishedAt || !view.storeHas("reopen")) return () => false;
  const firsts = new Map<string, number>();
  for (const [index, { kind, name }] of steps.entries())
    if (kind !== "undo" && !firsts.has(name)) firsts.set(name, index);
  return (index) => {
    const { name } = steps[index] as SentStep;
    if (firsts.get(name) !== index) return false;
    return button(view, "retryJob", {
      label: "Rerun",
      fields: { id: job.id, fromStep: name },
      of: name,
      kind: "plain",
      confirm: {
        question: "Rerun from this step?",
        detail: html`<code>${name}</code>It and every later step run again, side effects and all. Earlier steps keep their results, unless they were undone.`,
        yes: "Rerun from here",
      },
    });
  };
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
