// Finds the job that says what has become of a task.
import { isJobId } from "../../core/job/id.ts";
import { isBuiltIn } from "../../core/job/names.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { decodeErrors } from "../../core/values/error-record.ts";
import { decodeValue } from "../../core/values/json.ts";
import { findInEither } from "../../engine/fallback/lookup.ts";
import { CHAIN_JOB, type ChainLink } from "../../engine/flow/chain-job.ts";
import { isFinished } from "../../engine/watch/update.ts";
import { refOf } from "../../producer/job-ref.ts";
import { readPage, toListRequest } from "../../producer/listing.ts";
import type { StoredJob } from "../../store/admin.ts";
import { mayUse, requireJob } from "../http/auth/caller.ts";
import type { SqsCall } from "../sqs/action.ts";
import { lastOfChain } from "./followers.ts";
import { getStored, TASK_ID, tagOf, taskIdOf } from "./labels.ts";
import { followersIn, messageIn } from "./message.ts";
import { progressOf } from "./progress.ts";

/** The task's own job, or else the one that ended its chain before it. */
export async function findJob(call: SqsCall, id: string): Promise<StoredJob | undefined> {
  const isVisible = ({ queue }: StoredJob): boolean => mayUse(call.caller, queueOfShard(queue));
  const jobs = await candidates(call, id);
  const job = choose(jobs.filter(isVisible), id) ?? choose(jobs, id);
  if (!job) return undefined;
  // Otherwise the caller would wait for ever for a job that it may not read.
  requireJob(call.caller, job.id);
  const cause = (await failedChild(call, job)) ?? job;
  if (!isOwn(job, id)) {
    // A task that came before the failure did not fail. Its job has been swept.
    const ids = tasksOf(job);
    if (!ids.slice(Math.max(0, ids.indexOf(taskIdOf(cause)))).includes(id)) return undefined;
  }
  return isVisible(cause) ? cause : job;
}

export function lacksResult({ state, result, input }: StoredJob): boolean {
  return state === "succeeded" && result === null && messageIn(decodeValue(input)) !== undefined;
}

function isOwn(job: StoredJob, id: string): boolean {
  return job.id === id || taskIdOf(job) === id;
}

/** Newest first. */
async function candidates(call: SqsCall, id: string): Promise<StoredJob[]> {
  const { client } = call.runtime;
  if (isJobId(id)) {
    requireJob(call.caller, id);
    const ref = refOf(id);
    const job = ref && (await findInEither(client, ref));
    if (job) return [job];
  }
  const tagged = async (taskId: string): Promise<StoredJob[]> =>
    (await readPage(client, toListRequest(client, { tag: tagOf(taskId), limit: 10 }))).jobs;
  const jobs = await tagged(id);
  const last = jobs.length === 0 && (await lastOfChain(call, id));
  return last ? tagged(last) : jobs;
}

function choose(jobs: StoredJob[], id: string): StoredJob | undefined {
  const [newest] = jobs;
  const own = jobs.find((job) => isOwn(job, id));
  // A task that replaced itself with a chain has handed its id on to that chain's last task.
  if (own && (own === newest || !lacksResult(own))) return own;
  // A task that raised `Ignore` has ended its chain, unless it first sent on a replacement.
  if (newest && lacksResult(newest) && progressOf(newest)?.state === "IGNORED") return newest;
  // A worker may be lost after it has sent the chain on, so only the furthest job counts.
  const furthest = jobs.find(({ state }) => state !== "succeeded");
  return furthest && isFinished(furthest) ? furthest : undefined;
}

/** A chain or a flow keeps only a summary of its child's error. */
async function failedChild(call: SqsCall, job: StoredJob): Promise<StoredJob | undefined> {
  const id = job.state === "dead" && isBuiltIn(job.name) && decodeErrors(job.errors).at(-1)?.child;
  const child = id ? await getStored(call, id) : undefined;
  if (child?.state !== "dead" && child?.state !== "cancelled") return undefined;
  return (await failedChild(call, child)) ?? child;
}

/** The tasks that a job runs, and those that wait for it, in order. */
function tasksOf(job: StoredJob): (string | undefined)[] {
  const input = decodeValue(job.input);
  if (job.name !== CHAIN_JOB) return [taskIdOf(job), ...followersIn(input)];
  return (input as ChainLink[]).flatMap((link) => [
    link.options.meta?.[TASK_ID],
    ...followersIn(link.input),
  ]);
}
