// Formats one job and its steps for `millrace jobs get`.

import type { Step } from "../../admin/steps.ts";
import type { Workflow } from "../../admin/workflow.ts";
import { isMillraceError } from "../../core/errors.ts";
import type { Job } from "../../core/job/view.ts";
import type { Sent } from "../../core/support/sent.ts";
import { roughly } from "../../core/support/words.ts";
import { showCauses, showFields } from "../../core/values/error-record.ts";
import { attemptsBegun, countsInWords } from "../../service/job-facts.ts";
import { unnestFields } from "../../service/wire-errors.ts";
import { type ApiClient, jobPath } from "../api.ts";
import { fromNow, jsonLines, moment, section, state } from "../terminal/format.ts";
import { safeJson } from "../terminal/safe-text.ts";
import { isFrame, usersStack } from "../terminal/stack.ts";
import { facts, type TableCell, table } from "../terminal/table.ts";
import { type Line, toned } from "../terminal/terminal.ts";
import { tagsOf } from "./job-list.ts";

const LINES_OF_VALUE = 40;
const LONGEST_LINE = 500;
const LINES_OF_STACK = 6;
const FAILED_CHILDREN = 10;

/** A service of an earlier release gives only the steps. */
type KnownWorkflow = Sent<Pick<Workflow, "steps"> & Partial<Workflow>>;

export function readWorkflow(api: ApiClient, id: string): Promise<KnownWorkflow> {
  return api.get<Workflow>(`${jobPath(id)}/workflow`).catch((error: unknown) => {
    if (!isMillraceError(error, "no_such_route")) throw error;
    return api.get<Pick<Workflow, "steps">>(`${jobPath(id)}/steps`);
  });
}

export function describeJob(job: Sent<Job>, { steps, children, signals }: KnownWorkflow): Line[] {
  const isDue = job.state === "scheduled" || job.state === "ready";
  return [
    ...facts([
      ["Job", toned("bold", job.name)],
      ["Id", job.id],
      ["State", state(job.state)],
      ["Queue", job.queue],
      ["Attempts", attemptsBegun(job) > 0 && String(attemptsBegun(job))],
      ["Lost leases", job.lostLeases > 0 && toned("warn", String(job.lostLeases))],
      ["Priority", job.priority !== 0 && String(job.priority)],
      ["Tags", tagsOf(job)],
      ["Key", job.key],
      ["Unique key", job.uniqueKey],
      ["Parent", job.parentId],
      ["Enqueued", moment(job.enqueuedAt)],
      ["Due", isDue && moment(job.runAt)],
      ["Expires", moment(job.expiresAt)],
      ["Started", moment(job.startedAt)],
      ["Finished", moment(job.finishedAt)],
      [
        "Labels",
        Object.entries(job.meta)
          .map((pair) => pair.join("="))
          .join(" "),
      ],
    ]),
    ...section("Input", valueLines(job.input)),
    ...section("Progress", valueLines(job.progress)),
    ...section("Result", valueLines(job.result)),
    ...section(
      "Steps",
      steps.length > 0
        ? table(["NAME", "KIND", "STATE", "WHEN", "DETAIL"], steps.map(stepRow))
        : [],
    ),
    ...section("Children", children ? childLines(children) : []),
    ...section("Signals that nothing has taken", signals ? signalLines(signals) : []),
    ...section(
      "Errors",
      job.errors.flatMap((error, index) => errorLines(error, index === job.errors.length - 1)),
    ),
    ...nextCommandHint(job, steps),
  ];
}

function valueLines(value: unknown): Line[] {
  const lines = value === undefined ? [] : jsonLines(value);
  const shown = lines.slice(0, LINES_OF_VALUE).map((line) => line.slice(0, LONGEST_LINE));
  const isCut = shown.length < lines.length || lines.some((line) => line.length > LONGEST_LINE);
  return isCut ? [...shown, toned("dim", "… --json shows all of it")] : shown;
}

function childLines({ counts, jobs }: Workflow["children"]): Line[] {
  const failed = jobs.flatMap(({ id, state: now, failedMembers = [] }): Line[] =>
    now === "dead" || now === "cancelled"
      ? [[`${id}  `, state(now)]]
      : failedMembers.map((member) => [`${member}  `, toned("bad", `failed within ${id}`)]),
  );
  if (failed.length > FAILED_CHILDREN)
    failed.splice(FAILED_CHILDREN, Infinity, toned("dim", "… --json shows all of them"));
  return jobs.length > 0 ? [countsInWords(counts), ...failed] : [];
}

function signalLines({ count, oldest }: Sent<Workflow["signals"]>): Line[] {
  if (count === 0) return [];
  const rows = oldest.map(({ name, sentAt, value }): TableCell[] => [
    name,
    fromNow(sentAt),
    value === undefined ? "" : toned("dim", safeJson(value)),
  ]);
  const more = count > rows.length ? [toned("dim", `… and ${count - rows.length} more`)] : [];
  return [...table(["NAME", "SENT", "VALUE"], rows), ...more];
}

function stepRow(step: Sent<Step>): TableCell[] {
  const { name, kind, error, until, children, result, startedAt, finishedAt } = step;
  const took = finishedAt && `took ${roughly(Date.parse(finishedAt) - Date.parse(startedAt))}`;
  const when = took ?? (until ? `ends ${fromNow(until)}` : `began ${fromNow(startedAt)}`);
  const outcome =
    children.length > 0 ? children.join(" ") : result === undefined ? "" : safeJson(result);
  return [
    name,
    kind,
    state(step.state),
    when,
    error ? toned("bad", error.message) : toned("dim", outcome),
  ];
}

function errorLines(error: Sent<Job>["errors"][number], isLatest: boolean): Line[] {
  const where = error.step ? `, step ${error.step}` : "";
  const [first, ...rest] = error.message.split("\n");
  const frames = usersStack(error.stack ?? "").filter(isFrame);
  const details = [
    ...rest,
    ...[showFields(unnestFields(error))].filter(Boolean),
    ...showCauses(error).flatMap((cause) => `Caused by: ${cause}`.split("\n")),
    ...(error.child ? [`In child ${error.child}`] : []),
    ...frames.slice(0, LINES_OF_STACK).map((line) => line.trim()),
  ];
  return [
    [
      toned("dim", `Attempt ${error.attempt}${where}, ${fromNow(error.at)}: `),
      toned("bad", `${error.name}: ${first}`),
    ],
    ...(isLatest ? details.map((line) => toned("dim", `  ${line}`)) : []),
  ];
}

function nextCommandHint({ id, state }: Sent<Job>, steps: Sent<Step>[]): Line[] {
  if (state === "dead" || state === "cancelled")
    return ["", `To run it again: millrace jobs retry ${id}`];
  const isSignalled =
    state === "waiting" &&
    steps.some((step) => step.kind === "waitFor" && step.state === "waiting");
  return isSignalled ? ["", `To send what it waits for: millrace signal ${id} NAME [JSON]`] : [];
}
