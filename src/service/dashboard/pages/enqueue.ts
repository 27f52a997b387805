import { html } from "hono/html";
import type { SentJob } from "../api.ts";
import { jsonText } from "../format.ts";
import type { Fields, Page, View } from "../view.ts";
import { field, jsonInput, suggestions, textInput } from "../views/forms.ts";
import { heading, problemNote } from "../views/parts.ts";

export async function enqueuePage(view: View): Promise<Page> {
  view.api.require("enqueueJob");
  const { copy: id, queue } = view.query;
  if (!id) return enqueueForm(view, { queue });
  const job = await view.api.call<SentJob>("getJob", { params: { id } });
  return enqueueForm(view, {
    name: job.name,
    queue: job.queue,
    key: job.key ?? undefined,
    input: job.input === undefined ? undefined : jsonText(job.input),
    priority: job.priority === 0 ? undefined : String(job.priority),
  });
}

export function enqueueForm(view: View, fields: Fields, problem?: string): Page {
  const jobs = view.definedJobs();
  const names = jobs.map(({ name }) => name);
  const queues = view.caller.queues ?? [...new Set(jobs.map(({ queue }) => queue))];
  const form = html`<form class="panel narrow stack" method="post" action="${view.link("/actions/enqueueJob")}">
    ${problemNote(problem)}
    <div class="across">
      ${field("Job", textInput("name", fields, html`list="names" required`))}
      ${field("Queue", textInput("queue", fields, html`list="queues" placeholder="The job's own"`))}
    </div>
    ${field("Input", jsonInput("input", fields, 10), "JSON. Leave it empty for none.")}
    <div class="across">
      ${field("Delay", textInput("delay", fields), "Such as 30s, 5m or 2h.")}
      ${field("Priority", textInput("priority", fields, html`type="number" placeholder="0"`), "Lower runs first.")}
      ${field("Key", textInput("key", fields), "For limits by key.")}
    </div>
    ${suggestions("names", names)}${suggestions("queues", queues)}
    <button class="primary">Enqueue</button>
  </form>`;
  return { title: "Enqueue a job", section: "/enqueue", body: [heading("Enqueue a job"), form] };
}
