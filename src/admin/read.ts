// Lists jobs, and counts them by queue and state.
import { checkKey, parseMoment } from "../core/job/fields.ts";
import { isJobId } from "../core/job/id.ts";
import { checkJobName, checkQueueName } from "../core/job/names.ts";
import { JOB_STATES, type JobState } from "../core/job/state.ts";
import { LONGEST_TAG } from "../core/job/tags.ts";
import { type Job, toDate } from "../core/job/view.ts";
import { checkInteger, checkOptions, checkText, invalidOption } from "../core/support/check.ts";
import { MOST_PARSED_BYTES, weighsOver } from "../core/values/json-weight.ts";
import { JOB_PAGE_BYTES, toJob } from "../engine/job-lookup.ts";
import { limitsInForce } from "../engine/limits.ts";
import type { Queues } from "../engine/queue-settings.ts";
import type { ListRequest, StoredJob } from "../store/admin.ts";
import type { StoreClient } from "../store/client.ts";
import type { Limits } from "../store/limits.ts";
import { requireFeature } from "../store/store.ts";
import { readPage, readStats } from "./across-shards.ts";

export interface ListOptions {
  queue?: string;
  state?: JobState;
  name?: string;
  /** Literal text to find in a job's id, name, input or errors. */
  search?: string;
  /** One of the job's tags, exactly. Only the jobs that have it are read. */
  tag?: string;
  /** The job's `key`, exactly. */
  key?: string;
  /** Only jobs enqueued at or after this time, in any form that `runAt` takes. */
  since?: Date | number | string;
  /** Only jobs enqueued before this time. */
  until?: Date | number | string;
  /** From 1 to 1,000. Default 50. A page of large jobs may be shorter. */
  limit?: number;
  /** The `cursor` of the page before. */
  cursor?: string | null;
}

/** The options of `list` that choose jobs, but for `state`. */
export const LIST_FILTERS = ["queue", "name", "search", "tag", "key", "since", "until"] as const;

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

export async function listJobs(client: StoreClient, options: ListOptions): Promise<JobPage> {
  const { jobs, cursor } = await listStored(client, options);
  let kept = jobs;
  while (kept.length > 1 && isTooHeavy(kept)) kept = kept.slice(0, kept.length / 2);
  return { jobs: kept.map(toJob), cursor: kept === jobs ? cursor : (kept.at(-1) as StoredJob).id };
}

function isTooHeavy(jobs: readonly StoredJob[]): boolean {
  const values = jobs.flatMap(({ input, result, progress }) => [
    input ?? "",
    result ?? "",
    progress ?? "",
  ]);
  return weighsOver(values, MOST_PARSED_BYTES);
}

export async function listStored(
  client: StoreClient,
  options: ListOptions,
): Promise<{ jobs: StoredJob[]; cursor: string | null }> {
  const request = toListRequest(options);
  if (request.tag !== undefined) requireFeature(client.store, "keepsTags", "the filter tag");
  for (const filter of ["key", "since", "until"] as const) {
    if (request[filter] !== undefined)
      requireFeature(client.store, "listsByKeyAndTime", `the filter ${filter}`);
  }
  const { jobs, more } = await readPage(client, request);
  return { jobs, cursor: more ? (jobs.at(-1)?.id ?? null) : null };
}

function toListRequest(options: ListOptions): ListRequest {
  checkOptions(options, [...LIST_FILTERS, "state", "limit", "cursor"], "list()");
  const { queue, state, name, search, tag, key, since, until, limit = 50, cursor = null } = options;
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
    tag: tag === undefined ? undefined : checkText(tag, "tag", LONGEST_TAG),
    key: key === undefined ? undefined : checkKey(key, "key"),
    since: since === undefined ? undefined : parseMoment(since, "since"),
    until: until === undefined ? undefined : parseMoment(until, "until"),
    before: cursor ?? undefined,
    limit: checkInteger(limit, "limit", 1, 1000),
    maxBytes: JOB_PAGE_BYTES,
  };
}

export interface StatsDeps {
  client: StoreClient;
  queues: Queues;
}

export async function allStats(deps: StatsDeps, queue?: string): Promise<QueueStats[]> {
  const stored = await readStats(deps.client, queue);
  return stored.map((each) => ({
    queue: each.queue,
    ...each.counts,
    paused: each.isPaused,
    // The store learns what code declares only from a claim or a sweep.
    limits: limitsInForce(each.declared, {
      ...deps.queues.declared.get(each.queue)?.declaration.limits,
      ...each.overrides,
    }),
    nextDueAt: toDate(each.nextDueAt),
  }));
}

export async function queueStats(deps: StatsDeps, queue: string): Promise<QueueStats> {
  const [stats] = await allStats(deps, checkQueueName(queue));
  if (stats) return stats;
  const zeros = Object.fromEntries(JOB_STATES.map((state) => [state, 0])) as Record<
    JobState,
    number
  >;
  const limits = { ...deps.queues.settingsFor(queue).limits };
  return { queue, ...zeros, paused: false, limits, nextDueAt: null };
}
