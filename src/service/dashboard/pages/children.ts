// The page that lists a workflow's child jobs.
import { html } from "hono/html";
import { counted } from "../../../core/support/words.ts";
import type { SentStep } from "../api.ts";
import { jobPagePath, type Page, readChildren, SLOW_REFRESH, type View } from "../view.ts";
import { empty, heading, jobLink, paged } from "../views/parts.ts";
import { jobTable } from "./jobs.ts";

const PAGE_SIZE = 25;

export async function childrenPage(view: View): Promise<Page> {
  const id = view.c.req.param("millrace_id") as string;
  const { steps } = await view.api.call<{ steps: SentStep[] }>("listSteps", { params: { id } });
  const { step } = view.query;
  const ids = steps.flatMap((each, index) =>
    (step ?? `${index}`) === `${index}` ? each.children : [],
  );
  const { shown, links } = paged(view, ids, {
    path: `${jobPagePath(id)}/children`,
    size: PAGE_SIZE,
  });
  const jobs = [...(await readChildren(view, shown)).values()];
  const missing = shown.length - jobs.length;
  const body = [
    heading("Children", false, html`of ${jobLink(view, id)}`),
    jobs.length > 0 && jobTable(view, jobs),
    ids.length === 0 &&
      empty("No children", "A workflow starts them with ctx.call() and ctx.spawn()."),
    missing > 0 &&
      html`<p class="note" id="missing">Not shown: ${counted(missing, "child", "children")} that these credentials may not see, or that the store does not hold.</p>`,
    links,
  ];
  return { title: "Children", section: "/jobs", refresh: SLOW_REFRESH, body };
}
