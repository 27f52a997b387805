// The buttons at the top of a job's page.
import { html } from "hono/html";
import { isBuiltIn } from "../../../core/job/names.ts";
import { number } from "../../../core/support/words.ts";
import type { SentJob, SentWorkflow } from "../api.ts";
import type { HtmlContent, View } from "../view.ts";
import { button, retryButton } from "./forms.ts";
import { canRetry } from "./job-table.ts";

const UNDOS_NAMED = 5;

export function jobButtons(view: View, job: SentJob, workflow: SentWorkflow): HtmlContent {
  const { id, state, name } = job;
  const fields = { id };
  const isCopied = view.api.may("enqueueJob") && !isBuiltIn(name);
  return [
    canRetry(job) && retryButton(view, id, "primary"),
    state === "scheduled" &&
      button(view, "changeJob", { label: "Run now", fields, kind: "primary" }),
    isCopied &&
      html`<a class="button" href="${view.link("/enqueue", { copy: id })}">Enqueue a copy</a>`,
    !job.finishedAt && cancelButtons(view, id, workflow),
    state === "dead" &&
      button(view, "purgeDeadJobs", {
        label: "Delete",
        fields,
        kind: "danger",
        confirm: {
          question: "Delete this job?",
          detail: "Its input and errors are lost for good.",
          yes: "Delete the job",
        },
      }),
  ];
}

/** One cancels as the definition says. If there may be steps to undo, another does the opposite. */
function cancelButtons(view: View, id: string, workflow: SentWorkflow): HtmlContent {
  const { undoable, undoOnCancel, children } = workflow;
  const names = undoable.toReversed().slice(0, UNDOS_NAMED);
  const rest = undoable.length - names.length;
  const steps = html`${names.map((name) => html`<code>${name}</code>`)}${rest > 0 && `and ${number(rest)} more. `}`;
  const cancel = (label: string, undo: boolean | undefined, yes: string): HtmlContent => {
    const undoing =
      (undo ?? undoOnCancel) ? "These steps are undone first:" : "These steps are not undone:";
    const ofChildren = undo
      ? "Any children undo their steps, and are cancelled too."
      : "Any children are cancelled too.";
    return button(view, "cancelJob", {
      label,
      fields: { id, undo: undo?.toString() },
      kind: "danger",
      confirm: {
        question: undo ? "Undo and cancel this job?" : "Cancel this job?",
        detail: [names.length > 0 && [undoing, steps], `${ofChildren} You can retry it later.`],
        yes,
      },
    });
  };
  // A child that is under way may have steps of its own.
  const mayUndo = undoable.length > 0 || !!(children.counts.waiting || children.counts.running);
  const opposite = undoOnCancel
    ? cancel("Cancel without undo", false, "Cancel without undoing")
    : cancel("Cancel with undo", true, "Undo and cancel");
  return [
    cancel("Cancel", undefined, "Cancel the job"),
    mayUndo && view.storeHas("undoesOnCancel") && opposite,
  ];
}
