import { html } from "hono/html";
import { clip, number } from "../../../core/support/words.ts";
import type { SentJob, SentWorkflow } from "../api.ts";
import { type Fields, jobPagePath, type Markup, type Page, type View } from "../view.ts";
import { field, hidden, jsonInput, textInput } from "../views/forms.ts";
import { heading, jobLink, panel, problemNote, when } from "../views/parts.ts";

const SIGNALS_SHOWN = 10;

export function untakenSignals(
  view: View,
  job: SentJob,
  { count, oldest }: SentWorkflow["signals"],
): Markup {
  const rows = oldest.slice(0, SIGNALS_SHOWN).map(
    ({
      name,
      value,
      sentAt,
    }) => html`<li><b>${name}</b><span class="faint">${when(view, sentAt)}</span>
      ${value !== undefined && html`<code class="faint">${clip(JSON.stringify(value), 200)}</code>`}</li>`,
  );
  const rest = count > rows.length && `And ${number(count - rows.length)} more. `;
  const why = job.finishedAt
    ? "The job ended without taking them."
    : "Each is kept until the workflow waits for a signal of that name.";
  const body = html`<ul class="lines signals">${rows}</ul><small>${rest}${why}</small>`;
  return panel(
    "untaken",
    "Signals not taken",
    body,
    html`<span class="faint">${number(count)}</span>`,
  );
}

export function signalForm(view: View, fields: Fields): Markup {
  const { id = "" } = fields;
  return html`<form class="stack" method="post" action="${view.link("/actions/signalJob")}" data-keep>
    ${hidden({ id, back: jobPagePath(id) })}
    ${field("Signal", textInput("name", fields, html`required`))}
    ${field("Value", jsonInput("value", fields, 2), 'JSON, such as true or {"by": "ada"}. It may be empty.')}
    <button class="primary">Send</button>
  </form>`;
}

export function signalPage(view: View, fields: Fields, problem: string): Page {
  const body = [
    heading("Send a signal", false, fields.id && html`to ${jobLink(view, fields.id)}`),
    html`<div class="panel narrow">${problemNote(problem)}${signalForm(view, fields)}</div>`,
  ];
  return { title: "Send a signal", section: "/jobs", body };
}
