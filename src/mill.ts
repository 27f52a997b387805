import { CONFIG_OPTIONS, type MillraceOptions } from "./client/config.ts";
import { cancelJob, retryJob } from "./client/control.ts";
import { createEnqueuer } from "./client/enqueue.ts";
import type { Enqueuer } from "./client/enqueue-types.ts";
import {
  allStats,
  getJob,
  type JobPage,
  type ListOptions,
  listJobs,
  type QueueStats,
  queueStats,
} from "./client/read.ts";
import { awaitResult, type ResultOptions } from "./client/result.ts";
import { Runtime } from "./client/runtime.ts";
import { type SweepOptions, type SweepReport, sweep } from "./client/sweep.ts";
import type { DrainOptions } from "./drain/options.ts";
import { drainQueue } from "./drain/queue.ts";
import type { DrainReport } from "./drain/report.ts";
import { MillraceError } from "./errors.ts";
import type { JobId } from "./job/id.ts";
import { DEFAULT_QUEUE } from "./job/names.ts";
import type { JobDefinition } from "./job/spec.ts";
import type { Job } from "./job/view.ts";
import { checkOptions, invalidOption } from "./support/check.ts";

export interface Millrace<Jobs extends readonly JobDefinition[] = readonly JobDefinition[]>
  extends Enqueuer<Jobs, true> {
  /** Runs a queue's jobs until none is ready or the budget ends, and settles them all. */
  drain(queue?: string, options?: DrainOptions): Promise<DrainReport>;
  /** Recovers expired leases, deletes finished jobs whose time is up, and wakes consumers. */
  sweep(options?: SweepOptions): Promise<SweepReport>;
  get<Result = unknown>(id: JobId<Result>): Promise<Job<Result> | null>;
  /** Waits for a job to finish. Returns its result, or throws its error. */
  result<Result = unknown>(id: JobId<Result>, options?: ResultOptions): Promise<Result>;
  list(options?: ListOptions): Promise<JobPage>;
  /** For every queue that has ever held a job. */
  stats(): Promise<QueueStats[]>;
  stats(queue: string): Promise<QueueStats>;
  /** Returns `false` if the job has already finished or does not exist. */
  cancel(id: string): Promise<boolean>;
  /** Runs a dead or cancelled job again, with fresh attempts. Returns `false` for any other. */
  retry(id: string): Promise<boolean>;
  /** Brings the schema up to date. Stores also do this on first use, unless told not to. */
  migrate(): Promise<void>;
  /** Stops this mill's drains, hands their jobs back, then closes the store. */
  close(): Promise<void>;
}

// A property rather than a WeakMap, so that a mill still works after `{ ...mill }`.
const RUNTIME: unique symbol = Symbol.for("millrace.runtime");

export function createMillrace<const Jobs extends readonly JobDefinition[] = [], Env = unknown>(
  options: MillraceOptions<Jobs, Env>,
): Millrace<Jobs> {
  checkOptions(options, ["store", ...CONFIG_OPTIONS, "env", "wake", "clock"], "createMillrace()");
  const runtime = new Runtime(options);
  const stats = (queue?: string): Promise<QueueStats | QueueStats[]> =>
    queue === undefined ? allStats(runtime) : queueStats(runtime, queue);
  const mill: Millrace<Jobs> = {
    ...createEnqueuer<Jobs, true>(runtime, runtime.config.specs),
    drain: async (queue = defaultQueue(runtime), options = {}) =>
      drainQueue(runtime, queue, options),
    sweep: (options = {}) => sweep(runtime, options),
    get: (id) => getJob(runtime, id),
    result: (id, options = {}) => awaitResult(runtime, id, options),
    list: (options = {}) => listJobs(runtime, options),
    stats: stats as Millrace["stats"],
    cancel: (id) => cancelJob(runtime, id),
    retry: (id) => retryJob(runtime, id),
    migrate: () => runtime.call((store) => store.migrate()),
    close: () => runtime.close(),
  };
  return Object.assign(mill, { [RUNTIME]: runtime });
}

function defaultQueue({ config }: Runtime): string {
  if (config.queueNames.includes(DEFAULT_QUEUE)) return DEFAULT_QUEUE;
  throw new MillraceError(
    "invalid_option",
    `drain() with no queue drains "default", which none of this mill's jobs use. ` +
      `Name one of: ${config.queueNames.join(", ")}.`,
  );
}

/** For the hosts in this package. */
export function runtimeOf(mill: unknown): Runtime {
  const runtime = (mill as { [RUNTIME]?: Runtime } | undefined)?.[RUNTIME];
  if (runtime) return runtime;
  throw invalidOption("The mill", "made by createMillrace()", mill);
}
