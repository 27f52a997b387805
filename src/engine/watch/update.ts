// The view of a job that is sent to those who watch it.
import { FINISHED_STATES, type JobState } from "../../core/job/state.ts";
import type { Job } from "../../core/job/view.ts";
import type { JobError } from "../../core/values/error-record.ts";
import type { StoreClient } from "../../store/client.ts";
import { getJob, jobNotFound } from "../job-lookup.ts";

/** What a listener learns of a job. It may be a browser, so there is no input, label or stack. */
export interface JobUpdate<Result = unknown>
  extends Pick<Job<Result>, "id" | "state" | "attempt" | "progress" | "result"> {
  error: Pick<JobError, "name" | "message" | "code"> | null;
}

/** How a socket ends. Any other code means that the job may not have finished. */
export const CLOSE_CODES = { finished: 1000, interrupted: 1011, deleted: 4404 } as const;

export async function readUpdate(client: StoreClient, id: string): Promise<JobUpdate> {
  const job = await getJob(client, id);
  if (!job) throw jobNotFound(id);
  const { state, attempt, progress, result } = job;
  const error = job.error && {
    name: job.error.name,
    message: job.error.message,
    code: job.error.code,
  };
  return { id, state, attempt, progress, result, error };
}

export function isFinished({ state }: Pick<JobUpdate, "state">): boolean {
  return (FINISHED_STATES as readonly JobState[]).includes(state);
}
