import { html } from "hono/html";
import { formatDuration, MINUTE } from "../../../core/support/duration.ts";
import type { Sent } from "../../../core/support/sent.ts";
import { resolveTiming, slotsAfter } from "../../../engine/schedule/timing.ts";
import type { Schedule } from "../../../engine/schedule/view.ts";
import { utc } from "../format.ts";
import { chosenQueue, FAST_REFRESH, type HtmlContent, type Page, type View } from "../view.ts";
import { button, filterForm, queueSelect } from "../views/forms.ts";
import {
  badge,
  cursorLinks,
  empty,
  heading,
  NONE,
  queueLink,
  table,
  when,
} from "../views/parts.ts";
import { readQueues } from "./queues.ts";

type SentSchedule = Sent<Schedule>;

const LATE_AFTER = 2 * MINUTE;

export async function schedulesPage(view: View): Promise<Page> {
  const query = { queue: chosenQueue(view), cursor: view.query.cursor, limit: 50 };
  const [queues, { schedules, cursor }] = await Promise.all([
    readQueues(view),
    view.api.call<{ schedules: SentSchedule[]; cursor: string | null }>("listSchedules", { query }),
  ]);
  const help = html`Declare one in the <code>schedules</code> option, or call <code>mill.schedules.upsert()</code>.`;
  const body = [
    heading("Schedules", filterForm(view, "/schedules", queueSelect(view, queues))),
    schedules.length > 0
      ? scheduleTable(view, schedules)
      : empty(query.queue ? "No schedules on this queue" : "No schedules", help),
    cursorLinks(view, "/schedules", cursor),
  ];
  return { title: "Schedules", section: "/schedules", refresh: FAST_REFRESH, body };
}

function scheduleTable(view: View, schedules: readonly SentSchedule[]): HtmlContent {
  const jobs = ({ job, queue }: SentSchedule): HtmlContent =>
    html`<a href="${view.link("/jobs", { queue, name: job })}">${job}</a><small>on ${queueLink(view, queue)}</small>`;
  const buttons = ({ name, paused }: SentSchedule): HtmlContent => {
    const target = { fields: { name }, of: name };
    return html`<div class="tools">
      ${button(view, "runSchedule", { label: "Run now", ...target })}
      ${button(view, paused ? "resumeSchedule" : "pauseSchedule", { label: paused ? "Resume" : "Pause", ...target })}
    </div>`;
  };
  return table(schedules, ({ name }) => `schedule-${encodeURIComponent(name)}`, [
    {
      title: "Schedule",
      kind: "lead",
      cell: (row) => [html`<bdi>${row.name}</bdi> `, status(view, row)],
    },
    { title: "Job", cell: jobs },
    { title: "Timing", cell: timing },
    { title: "Last run", cell: (row) => when(view, row.lastRunAt) },
    {
      title: "Next run",
      cell: ({ nextRunAt: at }) => [when(view, at), at && html`<small>${utc(at)}</small>`],
    },
    { title: "Then", cell: (row) => later(view, row) },
    { title: "Actions", kind: "buttons", cell: buttons },
  ]);
}

function status({ now }: View, { paused, nextRunAt }: SentSchedule): HtmlContent {
  if (paused) return badge("paused", "warn");
  if (!nextRunAt) return badge("inactive", "cancelled");
  return now - Date.parse(nextRunAt) > LATE_AFTER && badge("late", "bad");
}

function timing({ cron, timezone, every, sun }: SentSchedule): HtmlContent {
  if (sun) return html`at ${sun.event}<small>${sun.latitude}, ${sun.longitude}</small>`;
  return every
    ? `every ${formatDuration(every)}`
    : html`<code>${cron}</code><small>${timezone}</small>`;
}

function later(view: View, { cron, timezone, every, sun, nextRunAt }: SentSchedule): HtmlContent {
  if (!nextRunAt) return NONE;
  const after = Math.max(view.now, Date.parse(nextRunAt));
  const stored = resolveTiming({ cron, timezone, every, sun } as Schedule, "", { isStored: true });
  const runs = slotsAfter(stored, after, 2);
  return runs.map((run) => html`<small>${when(view, new Date(run).toISOString())}</small>`);
}
