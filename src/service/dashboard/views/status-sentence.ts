import { html } from "hono/html";
import { counted } from "../../../core/support/words.ts";
import type { SentJob, SentQueue, SentStep } from "../api.ts";
import { errorLine } from "../format.ts";
import type { HtmlContent, View } from "../view.ts";
import { queueLink, when } from "./parts.ts";

/** One sentence that gives the job's state and the reason for it. */
export async function statusSentence(
  view: View,
  job: SentJob,
  waits: readonly SentStep[],
): Promise<HtmlContent> {
  const { error, queue } = job;
  const cause = error && html`<code>${errorLine(error)}</code>`;
  switch (job.state) {
    case "scheduled":
      return html`Due ${error && "again "}${when(view, job.runAt)}. ${cause && ["It last failed with ", cause]}`;
    case "ready": {
      const { paused } = await view.api.call<SentQueue>("getQueue", { params: { queue } });
      const why = paused
        ? html`Its queue, ${queueLink(view, queue)}, is paused.`
        : "It is waiting its turn.";
      return html`Became due ${when(view, job.runAt)}. ${why}`;
    }
    case "running":
      return html`Attempt ${job.attempt} started ${when(view, job.startedAt)}.`;
    case "waiting": {
      const [wait] = waits;
      if (!wait) return "Waiting.";
      const { kind, name, until } = wait;
      const doing = {
        sleep: "Sleeping in",
        waitFor: "Waiting for the signal",
        call: "Waiting for the children of",
      };
      const more = waits.length > 1 && `, and for ${counted(waits.length - 1, "other step")}`;
      const end =
        until && html` ${kind === "waitFor" ? "It times out" : "It goes on"} ${when(view, until)}.`;
      return html`${doing[kind as keyof typeof doing] ?? "Waiting to retry"} <code>${name}</code>${more}.${end}`;
    }
    case "dead":
      return html`Died ${when(view, job.finishedAt)}. ${cause}`;
    default:
      return html`${job.state === "succeeded" ? "Succeeded" : "Cancelled"} ${when(view, job.finishedAt)}.`;
  }
}
