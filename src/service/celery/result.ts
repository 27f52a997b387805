// Answers the result backend's question: what has become of a task?
import * as z from "zod";
import { awaitEnd } from "../../admin/result.ts";
import { isMillraceError } from "../../core/errors.ts";
import { isJobId } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { decodeErrors, type JobError } from "../../core/values/error-record.ts";
import { decodeValue } from "../../core/values/json.ts";
import { isFinished } from "../../engine/watch/update.ts";
import { readPage, toListRequest } from "../../producer/listing.ts";
import type { StoredJob } from "../../store/admin.ts";
import { requireJob } from "../http/auth/caller.ts";
import { parse } from "../http/schemas/parse.ts";
import type { Action, SqsCall } from "../sqs/action.ts";
import { unmarkNumbers } from "./json.ts";
import { getStored, tagOf, taskIdOf } from "./labels.ts";
import { messageIn, taskId } from "./message.ts";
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
    let job = await findJob(call, id);
    const hasWaited = job !== undefined && !isFinished(job) && wait > 0;
    if (job && hasWaited) {
      await awaitEnd(call.runtime, job.id, wait * 1000, call.signal).catch((error: unknown) => {
        if (!isMillraceError(error, "job_not_found")) throw error;
      });
      job = await findJob(call, id);
    }
    return { ...(job ? await statusOf(call, job) : { state: "PENDING" }), hasWaited };
  },
};

/** The task's own job, or else a job before it in its chain that has failed. */
async function findJob(call: SqsCall, id: string): Promise<StoredJob | undefined> {
  const { caller, runtime } = call;
  if (isJobId(id)) {
    requireJob(caller, id);
    return getStored(call, id);
  }
  const filter = toListRequest(runtime.client, { tag: tagOf(id), limit: 10 });
  const { jobs: all } = await readPage(runtime.client, filter);
  const jobs = all.filter(({ queue }) => caller.queues?.includes(queueOfShard(queue)) ?? true);
  const own = jobs.find((job) => taskIdOf(job) === id);
  // A task that replaced itself with a chain has handed its id on to that chain's last task.
  if (own && (own === jobs[0] || !lacksResult(own))) return own;
  // Otherwise the caller would wait for ever for a job that it may not read.
  const hidden = all.find((job) => taskIdOf(job) === id);
  if (hidden && !own) requireJob(caller, hidden.id);
  // A worker may be lost after it has sent the chain on, so only the furthest job counts.
  const furthest = jobs.find(({ state }) => state !== "succeeded");
  return furthest && isFinished(furthest) ? furthest : undefined;
}

function lacksResult({ state, result, input }: StoredJob): boolean {
  return state === "succeeded" && result === null && messageIn(decodeValue(input)) !== undefined;
}

async function statusOf(call: SqsCall, job: StoredJob): Promise<TaskStatus> {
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
    const message =
      "The task left no result. It raised Ignore, or its worker lacks the Millrace result backend.";
    return { state: "FAILURE", error: { name: "NoResult", message }, finishedAt };
  }
  if (job.state === "succeeded")
    return { state: "SUCCESS", result: unmarkNumbers(job.result ?? "null"), finishedAt };
  if (job.state === "cancelled") {
    const error = { name: "Error", code: "cancelled", message: `Job ${job.id} was cancelled.` };
    return { state: "REVOKED", error, finishedAt };
  }
  const error = decodeErrors(job.errors).at(-1) ?? { name: "Error", message: "The job is dead." };
  // A chain or a workflow keeps only a summary of its child's error.
  const childId = "child" in error && job.name.startsWith("millrace.") ? error.child : undefined;
  const child = childId && (await getStored(call, childId));
  if (child && (child.state === "dead" || child.state === "cancelled"))
    return statusOf(call, child);
  const own = progress?.attempt === job.attempts ? progress : undefined;
  const isRevoked = own?.state === "REVOKED" || ("code" in error && error.code === "expired");
  return {
    state: isRevoked ? "REVOKED" : "FAILURE",
    error: { ...error, exception: own?.exception },
    finishedAt,
  };
}
