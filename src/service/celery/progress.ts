// What a Celery worker last said of a job, kept as the job's progress.
import { isRecord } from "../../core/support/check.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { Held } from "../../engine/drain/leases.ts";

export interface TaskProgress {
  /** The attempt that this is about, from 1. Progress outlasts an attempt. */
  attempt: number;
  /** One of Celery's states, or the task's own. */
  state: string;
  /** What the task gave `update_state`, as JSON text. */
  meta?: string;
  /** The task has started, and Celery would not run it again if its worker were lost. */
  runsOnce?: boolean;
  exception?: string;
}

export function progressOf({ progress }: { progress: string | null }): TaskProgress | undefined {
  const value = decodeValue(progress);
  const isOurs = isRecord(value) && typeof value.state === "string" && "attempt" in value;
  return isOurs ? (value as unknown as TaskProgress) : undefined;
}

/** The states after which a worker has no more to say of an attempt. */
export const ENDS = ["SUCCESS", "FAILURE", "REVOKED", "IGNORED"];

/** The job, with the progress that its outcome is to store. */
export function withProgress(job: Held, progress: Omit<TaskProgress, "attempt">): Held {
  const attempt = job.claimed.attempts + 1;
  return { ...job, progress: JSON.stringify({ attempt, ...progress }) };
}
