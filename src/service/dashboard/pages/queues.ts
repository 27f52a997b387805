import { html } from "hono/html";
import { messageOf } from "../../../core/errors.ts";
import type { JobState } from "../../../core/job/state.ts";
import { systemClock, within } from "../../../core/support/clock.ts";
import { counted, number } from "../../../core/support/words.ts";
import { isOutage } from "../../../store/fallback.ts";
import { CALL_TIME_LIMIT } from "../../../store/retry.ts";
import { mergePoints, readActivity, refreshFor, windowOf } from "../activity.ts";
import type { SentQueue } from "../api.ts";
import { sum } from "../format.ts";
import { type Health, healthOf, worstFirst } from "../health.ts";
import type { HtmlContent, Page, View } from "../view.ts";
import { charts, sparkline } from "../views/charts.ts";
import { fallbackPanel } from "../views/fallback.ts";
import { filterForm, hidden, pauseButton, searchInput } from "../views/forms.ts";
import { ageOf, attentionPanel, drainTime, statusBadge, windowTabs } from "../views/health.ts";
import { type Column, empty, heading, paged, queueLink, table } from "../views/parts.ts";

const PAGE_SIZE = 50;
const FEWEST_TO_SEARCH = 10;

export async function readQueues({ api }: View): Promise<SentQueue[]> {
  return (await api.call<{ queues: SentQueue[] }>("listQueues")).queues;
}

export async function queuesPage(view: View): Promise<Page> {
  const page = { title: "Queues", section: "/", refresh: refreshFor(view) };
  const fallback = await fallbackPanel(view);
  if (!fallback) return { ...page, body: await queuesBody(view, fallback) };
  // The backlog matters most while the store is down, and one that hangs would outlast the request.
  const withoutStore = (why: string): HtmlContent => [
    heading("Queues"),
    fallback,
    empty("The store is down", why),
  ];
  const body = queuesBody(view, fallback).catch((error: unknown) => {
    if (!isOutage(error)) throw error;
    return withoutStore(messageOf(error));
  });
  const late = (): HtmlContent => withoutStore("It does not answer.");
  return { ...page, body: await within(systemClock, CALL_TIME_LIMIT, body, late) };
}

async function queuesBody(view: View, fallback: HtmlContent): Promise<HtmlContent> {
  const [stats, activity] = await Promise.all([readQueues(view), readActivity(view)]);
  if (stats.length === 0) return [heading("Queues"), fallback, noQueues(view)];
  const queues = stats.map((each) => healthOf(each, activity)).sort(worstFirst);
  const total = (state: JobState): string =>
    `${number(sum(stats.map((each) => each[state])))} ${state}`;
  const summary = `${counted(stats.length, "queue")} · ${(["ready", "running", "dead"] as const).map(total).join(" · ")}`;
  const isMerged = queues.length > 1;
  return [
    heading("Queues", windowTabs(view, "/"), summary),
    fallback,
    await attentionPanel(view, queues),
    charts(mergePoints(activity.queues), activity, { window: windowOf(view), isMerged }),
    queueTable(view, queues),
  ];
}

function noQueues({ api, link }: View): HtmlContent {
  const help =
    api.may("enqueueJob") &&
    html` <a href="${link("/enqueue")}">Enqueue one here</a>, or call <code>mill.enqueue()</code>.`;
  return empty("No queues yet", ["A queue appears with its first job.", help]);
}

function queueTable(view: View, queues: readonly Health[]): HtmlContent {
  const { search = "", window } = view.query;
  const found = queues.filter(({ queue }) =>
    queue.toLowerCase().includes(search.trim().toLowerCase()),
  );
  const { shown, links } = paged(view, found, { path: "/", size: PAGE_SIZE });
  const count = (title: string, state: JobState): Column<Health> => ({
    title,
    kind: "figure",
    cell({ queue, [state]: jobs }) {
      if (jobs === 0) return html`<span class="faint">0</span>`;
      const href =
        state === "dead" ? view.link("/dead", { queue }) : view.link("/jobs", { queue, state });
      return html`<a class="count ${state}" href="${href}">${number(jobs)}</a>`;
    },
  });
  const columns: Column<Health>[] = [
    {
      title: "Queue",
      kind: "lead",
      cell: (each) => [queueLink(view, each.queue), " ", statusBadge(each)],
    },
    count("Ready", "ready"),
    count("Running", "running"),
    count("Scheduled", "scheduled"),
    count("Waiting", "waiting"),
    count("Dead", "dead"),
    { title: "Oldest", kind: "figure", cell: ageOf },
    { title: "Drains in", kind: "figure", cell: drainTime },
    { title: "Consumers", kind: "figure", cell: (each) => each.activity?.consumers.length ?? 0 },
    {
      title: `Last ${windowOf(view)}`,
      kind: "trend",
      cell: (each) => sparkline(each.activity?.points ?? []),
    },
    { title: "Actions", kind: "buttons", cell: (each) => pauseButton(view, each) },
  ];
  return [
    (search || queues.length >= FEWEST_TO_SEARCH) &&
      filterForm(view, "/", [searchInput(view, "Find a queue"), hidden({ window })]),
    shown.length > 0
      ? table(shown, ({ queue }) => `queue-${queue}`, columns)
      : empty("No queue matches", html`<a href="${view.link("/")}">Show them all</a>`),
    links,
  ];
}
