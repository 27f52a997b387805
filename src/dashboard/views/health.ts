import { html } from "hono/html";
import type { JobPage } from "../../client/read.ts";
import { SECOND } from "../../support/duration.ts";
import { WINDOWS, windowOf } from "../activity.ts";
import type { Sent } from "../api.ts";
import type { Health, Trouble } from "../health.ts";
import type { Content, Markup, View } from "../view.ts";
import { clip, counted, errorLine, span } from "./format.ts";
import { pauseButton } from "./forms.ts";
import { badge, jobLink, NONE, panel, queueLink, tabs } from "./parts.ts";

const MOST_TROUBLES = 6;

export function statusBadge({ paused, troubles: [worst], ready, running }: Health): Markup {
  if (paused) return badge("paused", "warn");
  if (worst) return badge(worst.label, worst.tone);
  return ready + running > 0 ? badge("working", "good") : badge("idle", "cancelled");
}

export const ageOf = ({ age }: Health): Content => (age === undefined ? NONE : span(age));

export function drainTime({ ready, drainsIn }: Health): Content {
  if (ready === 0) return NONE;
  if (drainsIn === undefined) return html`<span class="faint">not draining</span>`;
  return `~${span(Math.ceil(drainsIn / SECOND) * SECOND)}`;
}

export function windowTabs(view: View, place: string): Markup {
  const choices = WINDOWS.map((window) => ({
    label: window,
    href: view.link(place, { ...view.query, window }),
    isChosen: window === windowOf(view),
  }));
  return tabs("Period", choices);
}

async function latestError(view: View, queue: string, state: string): Promise<Content> {
  const { jobs } = await view.api.call<Sent<JobPage>>("listJobs", {
    query: { queue, state, limit: 5 },
  });
  const job = jobs.find(({ error }) => error);
  return (
    job?.error &&
    html`${jobLink(view, job.id, job.name)}: <code>${clip(errorLine(job.error), 160)}</code>`
  );
}

async function troubleRow(view: View, health: Health, trouble: Trouble): Promise<Markup> {
  const { queue } = health;
  const { kind, tone, label, what, advice } = trouble;
  const go = (words: string, place: string, state?: string): Markup =>
    html`<a class="button" href="${view.link(place, { queue, state })}">${words}</a>`;
  const cure = {
    stalled: go("See the jobs", "/jobs", "ready"),
    behind: go("See the jobs", "/jobs", "ready"),
    leases: go("See the jobs", "/jobs", "running"),
    failing: [go("See retries", "/jobs", "scheduled"), pauseButton(view, health)],
    dying: go("Review and retry", "/dead"),
    paused: pauseButton(view, health),
  }[kind];
  const state = kind === "dying" ? "dead" : kind === "failing" && "scheduled";
  const why = state ? await latestError(view, queue, state) : advice;
  return html`<li id="trouble-${kind}-${queue}">
    ${badge(label, tone)}
    <div><p><b>${queueLink(view, queue)}</b> ${what}</p>${why && html`<p class="faint">${why}</p>`}</div>
    <div class="tools">${cure}</div>
  </li>`;
}

export async function attention(view: View, queues: readonly Health[]): Promise<Content> {
  const all = queues.flatMap((health) => health.troubles.map((trouble) => ({ health, trouble })));
  if (all.length === 0) return false;
  all.sort((a, b) => Number(b.trouble.tone === "bad") - Number(a.trouble.tone === "bad"));
  const shown = all.slice(0, MOST_TROUBLES);
  const rows = await Promise.all(
    shown.map(({ health, trouble }) => troubleRow(view, health, trouble)),
  );
  const more = all.length - shown.length;
  const rest =
    more > 0 &&
    html`<span class="faint">and ${counted(more, "more problem")} in the list below</span>`;
  return panel("attention", "Needs attention", html`<ul class="troubles">${rows}</ul>`, rest);
}
