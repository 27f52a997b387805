import { html } from "hono/html";
import { JOB_STATES } from "../../../core/job/state.ts";
import { number } from "../../../core/support/words.ts";
import { readActivity, refreshFor, windowOf } from "../activity.ts";
import type { SentQueue } from "../api.ts";
import { span } from "../format.ts";
import { type Health, healthOf } from "../health.ts";
import { type HtmlContent, type Page, queuePagePath, type View } from "../view.ts";
import { charts } from "../views/charts.ts";
import { pauseButton } from "../views/forms.ts";
import { ageOf, attentionPanel, drainTime, statusBadge, windowTabs } from "../views/health.ts";
import { facts, heading, panel, when } from "../views/parts.ts";

export async function queuePage(view: View): Promise<Page> {
  const { api, link } = view;
  const queue = view.c.req.param("millrace_queue") as string;
  const [stats, activity] = await Promise.all([
    api.call<SentQueue>("getQueue", { params: { queue } }),
    readActivity(view, queue),
  ]);
  const health = healthOf(stats, activity);
  const tools = [
    windowTabs(view, queuePagePath(queue)),
    api.may("enqueueJob") &&
      html`<a class="button" href="${link("/enqueue", { queue })}">Enqueue</a>`,
    pauseButton(view, health),
  ];
  const tiles = JOB_STATES.map((state) => {
    const href = state === "dead" ? link("/dead", { queue }) : link("/jobs", { queue, state });
    return html`<a class="panel ${state}" href="${href}"><span>${state}</span> <b>${number(stats[state])}</b></a>`;
  });
  const body = [
    heading([queue, " ", statusBadge(health)], tools),
    await attentionPanel(view, [health]),
    html`<div class="tiles" id="tiles">${tiles}</div>`,
    charts(health.activity?.points ?? [], activity, { window: windowOf(view) }),
    html`<div class="halves" id="halves">
      ${panel("pace", "Pace and limits", pace(view, health))}
      ${panel("consumers", "Live consumers", consumers(view, health))}
    </div>`,
  ];
  return { title: queue, section: "/", refresh: refreshFor(view), body };
}

function pace(view: View, health: Health): HtmlContent {
  const { limits, rates, activity } = health;
  const rate = (each?: { limit: number; per: number }): HtmlContent =>
    each && `${number(each.limit)} every ${span(each.per)}`;
  return facts([
    ["Oldest ready job", ageOf(health)],
    ["Drains in", drainTime(health)],
    ["Arriving", `${number(rates.enqueued)} a minute`],
    ["Finishing", `${number(rates.succeeded + rates.dead)} a minute`],
    ["Next due", when(view, health.nextDueAt)],
    ["Last claim", when(view, activity?.lastClaimAt ?? null)],
    ["Last sweep", when(view, activity?.lastSweepAt ?? null)],
    ["Most at once", limits.limit],
    ["Most for each key", limits.perKey],
    ["Rate", rate(limits.rate)],
    ["Rate for each key", rate(limits.ratePerKey)],
  ]);
}

function consumers(view: View, { activity }: Health): HtmlContent {
  if (!activity?.consumers.length) {
    return html`<p class="faint">None is active. A consumer is listed only while it takes or runs jobs, so an idle one is not.</p>`;
  }
  return html`<ul class="lines">${activity.consumers.map(
    ({ id, kind, seenAt }) =>
      html`<li><code>${id}</code><span class="faint">${kind === "remote" && "remote worker, "}seen ${when(view, seenAt)}</span></li>`,
  )}</ul>`;
}
