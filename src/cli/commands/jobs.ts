import { type Command, Option } from "commander";
import { JOB_STATES } from "../../core/job/state.ts";
import type { Job } from "../../core/job/view.ts";
import { newCallToken } from "../../store/receipts.ts";
import { jobPath, withQuery } from "../api.ts";
import { examples } from "../arguments.ts";
import type { Session } from "../session.ts";
import { addBulkCommands } from "./bulk.ts";
import { type JobListFlags, listJobs, showJobs, withFilters, withPaging } from "./job-list.ts";
import { addJobOutput } from "./job-output.ts";
import { describeJob, readWorkflow } from "./job-page.ts";

export function addJobs(program: Command, session: Session): void {
  const jobs = program.command("jobs").description("list, read, cancel and retry jobs");
  examples(
    jobs,
    "millrace jobs list --queue emails --state running",
    "millrace jobs list --tag customer:7 --since 2d",
    "millrace jobs list --search ada@example.com --json",
  );
  withPaging(withFilters(jobs.command("list").description("list jobs, newest first")))
    .addOption(new Option("--state <state>", "only those in this state").choices(JOB_STATES))
    .action(async (options: JobListFlags) => {
      const ifNone = Object.keys(options).some((name) => name !== "limit")
        ? "No jobs match."
        : 'There are no jobs. Add one with "millrace enqueue".';
      showJobs(session, await listJobs(session, "/jobs", options), ifNone);
    });
  jobs
    .command("get")
    .description("show a job with its input, result, errors, steps and children")
    .argument("<id>")
    .action(async (id: string) => {
      const api = await session.api();
      const job = await api.get<Job>(jobPath(id));
      const workflow = await readWorkflow(api, id);
      session.terminal.show({ ...job, ...workflow }, describeJob(job, workflow));
    });
  addJobOutput(jobs, session);
  jobs
    .command("cancel")
    .description('cancel jobs and their children; "jobs retry" runs them again')
    .argument("<id...>")
    .option("--undo", "undo their steps first (default: as each job's undoOnCancel says)")
    .option("--no-undo", "undo nothing")
    .action((ids: string[], { undo }) => cancel(session, ids, undo));
  jobs
    .command("retry")
    .description("run dead or cancelled jobs again; a workflow goes on from its failed step")
    .argument("<id...>")
    .option("--from-step <name>", "run this step and the later ones again, also after a success")
    .action((ids: string[], { fromStep }) => retry(session, ids, fromStep));
  addBulkCommands(jobs, session);
}

async function cancel(session: Session, ids: string[], undo?: boolean): Promise<void> {
  const api = await session.api();
  await session.each(ids, async (id) => {
    const path = withQuery(jobPath(id), { undo });
    const reply = await api.send<Pick<Job, "state">>("DELETE", path, { key: newCallToken() });
    const isOver = reply.state === "cancelled";
    const line = isOver
      ? `Cancelled ${id}`
      : `${id} is cancelled once a consumer has undone its steps`;
    session.terminal.show(reply, [line]);
  });
}

async function retry(session: Session, ids: string[], fromStep?: string): Promise<void> {
  const api = await session.api();
  await session.each(ids, async (id) => {
    const path = withQuery(`${jobPath(id)}/retry`, { fromStep });
    session.terminal.show(await api.send("POST", path, { isUnsafe: true }), [`Queued ${id} again`]);
  });
}
