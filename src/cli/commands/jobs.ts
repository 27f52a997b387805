import { type Command, Option } from "commander";
import type { Step } from "../../admin/steps.ts";
import { JOB_STATES } from "../../core/job/state.ts";
import type { Job } from "../../core/job/view.ts";
import { jobPath } from "../api.ts";
import { examples } from "../arguments.ts";
import type { Session } from "../session.ts";
import { type JobListFlags, listJobs, showJobs, withFilters, withPaging } from "./job-list.ts";
import { describeJob } from "./job-page.ts";

export function addJobs(program: Command, session: Session): void {
  const jobs = program.command("jobs").description("list, read, cancel and retry jobs");
  examples(
    jobs,
    "millrace jobs list --queue emails --state running",
    "millrace jobs list --search ada@example.com --json",
  );
  withPaging(withFilters(jobs.command("list").description("list jobs, newest first")))
    .addOption(new Option("--state <state>", "only those in this state").choices(JOB_STATES))
    .action(async (options: JobListFlags) => {
      const { queue, name, search, state, cursor } = options;
      const ifNone =
        (queue ?? name ?? search ?? state ?? cursor)
          ? "No jobs match."
          : 'There are no jobs. Add one with "millrace enqueue".';
      showJobs(session, await listJobs(session, "/jobs", options), ifNone);
    });
  jobs
    .command("get")
    .description("show a job with its input, result, errors and steps")
    .argument("<id>")
    .action(async (id: string) => {
      const api = await session.api();
      const job = await api.get<Job>(jobPath(id));
      const { steps } = await api.get<{ steps: Step[] }>(`${jobPath(id)}/steps`);
      session.terminal.show({ ...job, steps }, describeJob(job, steps));
    });
  jobs
    .command("cancel")
    .description('cancel jobs and their children; "jobs retry" runs them again')
    .argument("<id...>")
    .action((ids: string[]) => change(session, ids, "cancel"));
  jobs
    .command("retry")
    .description("run dead or cancelled jobs again; a workflow goes on from its failed step")
    .argument("<id...>")
    .action((ids: string[]) => change(session, ids, "retry"));
}

async function change(session: Session, ids: string[], action: "cancel" | "retry"): Promise<void> {
  const api = await session.api();
  await session.each(ids, async (id) => {
    const reply = await (action === "cancel"
      ? api.send("DELETE", jobPath(id))
      : api.send("POST", `${jobPath(id)}/retry`, { isUnsafe: true }));
    session.terminal.show(reply, [action === "cancel" ? `Cancelled ${id}` : `Queued ${id} again`]);
  });
}
