import { MillraceError } from "../core/errors.ts";
import { isJobId, type JobId, shardOfId } from "../core/job/id.ts";
import { checkJobName, checkQueueName } from "../core/job/names.ts";
import { JOB_STATES, type JobState } from "../core/job/state.ts";
import { type Job, toDate, toJob } from "../core/job/view.ts";
import {
  checkInteger,
  checkOptions,
  checkText,
  invalidOption,
  show,
} from "../core/support/check.ts";
import type { Runtime } from "../engine/consumers.ts";
import { limitsInForce } from "../engine/limits.ts";
import type { Connection } from "../producer/options.ts";
import type { JobRef, ListRequest, StoredJob } from "../store/admin.ts";
import type { Limits } from "../store/limits.ts";
import { readPage, readStats } from "./across-shards.ts";

export interface ListOptions {
  queue?: string;
  state?: JobState;
  name?: string;
  /** Literal text to find in a job's id, name, input or errors. */
  search?: string;
  /** From 1 to 1,000. Default 50. A page of large jobs may be shorter. */
  limit?: number;
  /** The `cursor` of the page before. */
  cursor?: string | null;
}

export interface JobPage {
  /** Newest first. */
  jobs: Job[];
  /** `null` on the last page. */
  cursor: string | null;
}

/** How many of a queue's jobs are in each state. */
export interface QueueStats extends Record<JobState, number> {
  queue: string;
  paused: boolean;
  /** Those in force, from code or from `setLimits`. */
  limits: Limits;
  /** When a consumer next has something to do. A time that has passed means now. */
  nextDueAt: Date | null;
}

export const PAGE_BYTES = 4_000_000;

/** `undefined` for text that no job can have as its id. */
export function refOf(id: unknown): JobRef | undefined {
  if (typeof id !== "string") throw invalidOption("A job's id", "a string", id);
  return isJobId(id) ? { queue: shardOfId(id), id } : undefined;
}

export function jobNotFound(id: string): MillraceError {
  const message = `There is no job ${show(id)}. A finished job is deleted once its keepFor has passed.`;
  return new MillraceError("job_not_found", message);
}

export async function getJob<Result>(
  connection: Connection,
  id: JobId<Result>,
): Promise<Job<Result> | null> {
  const ref = refOf(id);
  const stored = ref && (await connection.call((store) => store.get(ref)));
  return stored ? toJob(stored) : null;
}

export async function listJobs(connection: Connection, options: ListOptions): Promise<JobPage> {
  const { jobs, cursor } = await listStored(connection, options);
  return { jobs: jobs.map(toJob), cursor };
}

export async function listStored(
  connection: Connection,
  options: ListOptions,
): Promise<{ jobs: StoredJob[]; cursor: string | null }> {
  const request = toListRequest(options);
  const { jobs, more } = await readPage(connection, request);
  return { jobs, cursor: more ? (jobs.at(-1)?.id ?? null) : null };
}

function toListRequest(options: ListOptions): ListRequest {
  checkOptions(options, ["queue", "state", "name", "search", "limit", "cursor"], "list()");
  const { queue, state, name, search, limit = 50, cursor = null } = options;
  if (state !== undefined && !JOB_STATES.includes(state)) {
    throw invalidOption("state", `one of ${JOB_STATES.join(", ")}`, state);
  }
  if (cursor !== null && (typeof cursor !== "string" || !isJobId(cursor))) {
    throw invalidOption("cursor", "the cursor of an earlier page", cursor);
  }
  return {
    queue: queue === undefined ? undefined : checkQueueName(queue),
    state,
    name: name === undefined ? undefined : checkJobName(name),
    search: search === undefined || search === "" ? undefined : checkText(search, "search", 500),
    before: cursor ?? undefined,
    limit: checkInteger(limit, "limit", 1, 1000),
    maxBytes: PAGE_BYTES,
  };
}

export async function allStats(runtime: Runtime, queue?: string): Promise<QueueStats[]> {
  const stored = await readStats(runtime, queue);
  return stored.map((each) => ({
    queue: each.queue,
    ...each.counts,
    paused: each.isPaused,
    // The store learns what code declares only from a claim or a sweep.
    limits: limitsInForce(
      runtime.config.queues.get(each.queue)?.limits ?? each.declared,
      each.overrides,
    ),
    nextDueAt: toDate(each.nextDueAt),
  }));
}

export async function queueStats(runtime: Runtime, queue: string): Promise<QueueStats> {
  const [stats] = await allStats(runtime, checkQueueName(queue));
  if (stats) return stats;
  const zeros = Object.fromEntries(JOB_STATES.map((state) => [state, 0])) as Record<
    JobState,
    number
  >;
  const limits = { ...runtime.settingsFor(queue).limits };
  return { queue, ...zeros, paused: false, limits, nextDueAt: null };
}
