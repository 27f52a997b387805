import { html } from "hono/html";
import { showCauses, showFields } from "../../../core/values/error-record.ts";
import { unnestFields } from "../../wire-errors.ts";
import type { SentStep } from "../api.ts";
import { errorLine } from "../format.ts";
import type { HtmlContent, View } from "../view.ts";
import { facts, jobLink } from "./parts.ts";

export function errorDetails(view: View, error: NonNullable<SentStep["error"]>): HtmlContent {
  const { stack, message, code, step, child } = error;
  // Not every runtime begins a stack with the message.
  const text = stack?.includes(message) ? stack : [errorLine(error), stack].join("\n").trimEnd();
  return [
    html`<pre tabindex="0">${text}</pre>`,
    facts([
      ["Code", code],
      ["Fields", showFields(unnestFields(error))],
      ...showCauses(error).map((cause): [string, string] => ["Cause", cause]),
      ["Step", step],
      ["Child", child && jobLink(view, child)],
    ]),
  ];
}
