import { html } from "hono/html";
import { type Fields, jobPagePath, type Markup, type Page, type View } from "../view.ts";
import { field, hidden, jsonInput, textInput } from "../views/forms.ts";
import { heading, jobLink, problemNote } from "../views/parts.ts";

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
