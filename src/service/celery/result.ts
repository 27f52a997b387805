// Answers the result backend's question: what has become of a task?
import * as z from "zod";
import { awaitEnd } from "../../admin/result.ts";
import { isMillraceError } from "../../core/errors.ts";
import { isJobId } from "../../core/job/id.ts";
import { show } from "../../core/support/check.ts";
import { decodeErrors, type JobError } from "../../core/values/error-record.ts";
import { getJob, jobNotFound } from "../../engine/job-lookup.ts";
import { isFinished } from "../../engine/watch/update.ts";
import type { StoredJob } from "../../store/admin.ts";
import { parse } from "../http/schemas/parse.ts";
import type { Action } from "../sqs/action.ts";
import { unmarkNumbers } from "./json.ts";
import { findJob, lacksResult } from "./lookup.ts";
import { taskId } from "./message.ts";
import { ENDS, progressOf } from "./progress.ts";

interface TaskStatus {
  state: string;
  /** JSON text. */
  result?: string;
  error?: Pick<JobError, "name" | "message" | "code" | "stack"> & { exception?: string };
  finishedAt?: string;
}

const request = z.object({ id: taskId, wait: z.number().min(0).max(20).default(0) });

export const readResult: Action = {
  scopes: ["read"],
  isLongPoll: true,
  async run(call, body) {
    const { id, wait } = parse(request, body, "The body");
    const first = await findJob(call, id);
    // A task's id may be known before its job is stored, but a job's id is not.
    if (!first) return { ...(isJobId(id) ? deleted(id) : { state: "PENDING" }), hasWaited: false };
    if (isFinished(first) || wait === 0) return { ...statusOf(first), hasWaited: false };
    await awaitEnd(call.runtime, first.id, wait * 1000, call.signal).catch((error: unknown) => {
      if (!isMillraceError(error, "job_not_found")) throw error;
    });
    const job = await findJob(call, id);
    if (job) return { ...statusOf(job), hasWaited: true };
    // If the job is still there, its task has handed its id on to one that is yet to be sent.
    const isKept = (await getJob(call.runtime.client, first.id)) !== null;
    return { ...(isKept ? { state: "PENDING" } : deleted(first.id)), hasWaited: true };
  },
};

function deleted(id: string): TaskStatus {
  const { name, code, message } = jobNotFound(id);
  return { state: "FAILURE", error: { name, code, message } };
}

function statusOf(job: StoredJob): TaskStatus {
  const progress = progressOf(job);
  if (!isFinished(job)) {
    // A job that has been revived may still have the progress of its earlier end.
    const isCurrent = progress?.attempt === job.attempts + 1 && !ENDS.includes(progress.state);
    if (job.state === "running" && isCurrent)
      return {
        state: progress.state === "RECEIVED" ? "PENDING" : progress.state,
        result: progress.meta,
      };
    if (job.state === "running" || job.state === "waiting") return { state: "STARTED" };
    const error = decodeErrors(job.errors).at(-1);
    return error && job.attempts > 0 ? { state: "RETRY", error } : { state: "PENDING" };
  }
  const finishedAt = new Date(job.finishedAt ?? 0).toISOString();
  if (lacksResult(job)) {
    const message = `Task ${show(job.name)} left no result. It raised Ignore, or its worker lacks the Millrace result backend.`;
    return { state: "FAILURE", error: { name: "NoResult", message }, finishedAt };
  }
  if (job.state === "succeeded")
    return { state: "SUCCESS", result: unmarkNumbers(job.result ?? "null"), finishedAt };
  if (job.state === "cancelled") {
    const error = { name: "Error", code: "cancelled", message: `Job ${job.id} was cancelled.` };
    return { state: "REVOKED", error, finishedAt };
  }
  const error = decodeErrors(job.errors).at(-1) ?? { name: "Error", message: "The job is dead." };
  const own = progress?.attempt === job.attempts ? progress : undefined;
  const isRevoked = own?.state === "REVOKED" || ("code" in error && error.code === "expired");
  return {
    state: isRevoked ? "REVOKED" : "FAILURE",
    error: { ...error, exception: own?.exception },
    finishedAt,
  };
}
