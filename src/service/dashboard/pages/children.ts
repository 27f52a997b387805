// The page that lists a workflow's child jobs, failures first.
import { html } from "hono/html";
import { countByState } from "../../../admin/children.ts";
import { counted, number } from "../../../core/support/words.ts";
import type { SentWorkflow } from "../api.ts";
import { jobPagePath, type Page, readJobs, SLOW_REFRESH, type View } from "../view.ts";
import { jobTable } from "../views/job-table.ts";
import { empty, heading, jobLink, paged, tabs } from "../views/parts.ts";

const PAGE_SIZE = 25;

export async function childrenPage(view: View): Promise<Page> {
  const id = view.c.req.param("millrace_id") as string;
  const { steps, children } = await view.api.call<SentWorkflow>("getWorkflow", { params: { id } });
  const { step, state } = view.query;
  const path = `${jobPagePath(id)}/children`;
  const own = children.jobs.filter((child) => step === undefined || step === `${child.step}`);
  const nested = own.flatMap(({ failedMembers }) => failedMembers ?? []);
  const ids =
    state === "nested"
      ? nested
      : own.filter((child) => child.state === (state ?? child.state)).map((child) => child.id);
  const { shown, links } = paged(view, ids, { path, size: PAGE_SIZE });
  const jobs = [...(await readJobs(view, shown)).values()];
  const missing = shown.length - jobs.length;
  const tab = (
    label: string,
    count: number,
    only?: string,
  ): Parameters<typeof tabs>[1][number] => ({
    label: html`${label} <span class="faint">${number(count)}</span>`,
    href: view.link(path, { step, state: only }),
    isChosen: only === state,
  });
  const choices = [
    tab("all", own.length),
    ...(nested.length > 0 ? [tab("failed in nested groups", nested.length, "nested")] : []),
    ...Object.entries(countByState(own)).map(([each, count]) => tab(each, count, each)),
  ];
  const stepName = steps[Number(step)]?.name;
  const body = [
    heading(
      "Children",
      false,
      html`of ${stepName && html`the step <code>${stepName}</code> in `}${jobLink(view, id)}`,
    ),
    own.length > 0 && tabs("State", choices),
    jobs.length > 0 && jobTable(view, jobs),
    own.length === 0 &&
      empty("No children", "A workflow starts them with ctx.call() and ctx.spawn()."),
    own.length > 0 &&
      ids.length === 0 &&
      empty(
        "None is in this state",
        html`<a href="${view.link(path, { step })}">Show them all</a>`,
      ),
    missing > 0 &&
      html`<p class="note" id="missing">Not shown: ${counted(missing, "child", "children")} that these credentials may not see, or that the store does not hold.</p>`,
    links,
  ];
  return { title: "Children", section: "/jobs", refresh: SLOW_REFRESH, body };
}
