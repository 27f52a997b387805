import {
  cancelJob,
  type RescheduleOptions,
  rescheduleJob,
  retryJob,
  setPriority,
} from "./admin/control.ts";
import { createDeadJobs, type DeadJobs } from "./admin/dead-jobs.ts";
import { type Activity, type ActivityOptions, readActivity } from "./admin/metrics/activity.ts";
import { scrape } from "./admin/metrics/prometheus.ts";
import { resetLimits, setLimits, setPaused } from "./admin/queue-control.ts";
import {
  allStats,
  getJob,
  type JobPage,
  type ListOptions,
  listJobs,
  type QueueStats,
  queueStats,
} from "./admin/read.ts";
import { awaitResult, type ResultOptions } from "./admin/result.ts";
import { listSteps, type Step } from "./admin/steps.ts";
import { CONFIG_OPTIONS, type MillraceOptions } from "./config.ts";
import { MillraceError } from "./core/errors.ts";
import type { Flow } from "./core/job/flow-types.ts";
import type { JobId } from "./core/job/id.ts";
import { DEFAULT_QUEUE } from "./core/job/names.ts";
import type { JobDefinition } from "./core/job/spec.ts";
import type { Job } from "./core/job/view.ts";
import { checkOptions, invalidOption } from "./core/support/check.ts";
import { Runtime } from "./engine/consumers.ts";
import { drainQueue } from "./engine/drain/drain-queue.ts";
import type { DrainOptions } from "./engine/drain/options.ts";
import type { DrainReport } from "./engine/drain/report.ts";
import { startFlow } from "./engine/flow/start.ts";
import type { LimitOptions } from "./engine/limits.ts";
import { createSchedules, type Schedules } from "./engine/schedule/schedules.ts";
import { type SweepOptions, type SweepReport, sweep } from "./engine/sweep/sweep.ts";
import { publish } from "./engine/topics.ts";
import { type SignalOptions, sendSignal } from "./engine/workflow/signal.ts";
import { createEnqueuer } from "./producer/enqueue.ts";
import type { Enqueued, EnqueueOptions, Enqueuer } from "./producer/enqueue-types.ts";
import type { Publisher } from "./producer/publish.ts";

export interface Millrace<Jobs extends readonly JobDefinition[] = readonly JobDefinition[]>
  extends Enqueuer<Jobs, true>,
    Publisher {
  /** Runs a queue's jobs until none is ready or the budget ends, and settles them all. */
  drain(queue?: string, options?: DrainOptions): Promise<DrainReport>;
  /** Recovers expired leases, deletes finished jobs whose time is up, fires schedules, and wakes consumers. */
  sweep(options?: SweepOptions): Promise<SweepReport>;
  get<Result = unknown>(id: JobId<Result>): Promise<Job<Result> | null>;
  /** Waits for a job to finish. Returns its result, or throws its error. */
  result<Result = unknown>(id: JobId<Result>, options?: ResultOptions): Promise<Result>;
  list(options?: ListOptions): Promise<JobPage>;
  /** For every queue that has ever held a job. */
  stats(): Promise<QueueStats[]>;
  stats(queue: string): Promise<QueueStats>;
  /** Throughput, latency and consumers, for one queue or all of them. */
  activity(options?: ActivityOptions): Promise<Activity>;
  /** The metrics of every queue, in Prometheus's text format. */
  metrics(): Promise<string>;
  /** Starts a flow. Its id is that of a job, whose result is the flow's. */
  start<Result = unknown>(flow: Flow<Result>, options?: EnqueueOptions): Promise<Enqueued<Result>>;
  /** Gives a value to a job's `ctx.waitFor(name)`, now or later. Returns `false` if it has finished or does not exist. */
  signal(id: string, name: string, value?: unknown, options?: SignalOptions): Promise<boolean>;
  /** What a workflow has saved, in the order that its steps began. */
  steps(id: string): Promise<Step[]>;
  /** Cancels its children too. Returns `false` if the job has already finished or does not exist. */
  cancel(id: string): Promise<boolean>;
  /** Runs a dead or cancelled job again, with fresh attempts; a workflow, from its failed step. Returns `false` for any other. */
  retry(id: string): Promise<boolean>;
  /** Changes when a scheduled or ready job is due. Returns `false` for any other. */
  reschedule(id: string, when: RescheduleOptions): Promise<boolean>;
  /** For a scheduled or ready job. Returns `false` for any other. */
  setPriority(id: string, priority: number): Promise<boolean>;
  /** Stops every consumer from claiming the queue's jobs. Running ones finish, and enqueueing goes on. */
  pause(queue: string): Promise<void>;
  resume(queue: string): Promise<void>;
  /** Overrides the limits that it names, for every consumer, until `resetLimits`. */
  setLimits(queue: string, limits: LimitOptions): Promise<void>;
  /** Goes back to the limits in the `queues` option. */
  resetLimits(queue: string): Promise<void>;
  readonly dead: DeadJobs;
  readonly schedules: Schedules;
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
    activity: (options = {}) => readActivity(runtime, options),
    metrics: () => scrape(runtime),
    start: (flow, options = {}) => startFlow(runtime, flow, options) as Promise<never>,
    signal: (id, name, value, options = {}) => sendSignal(runtime, { id, name, value }, options),
    steps: (id) => listSteps(runtime, id),
    cancel: (id) => cancelJob(runtime, id),
    retry: (id) => retryJob(runtime, id),
    reschedule: (id, when) => rescheduleJob(runtime, id, when),
    setPriority: (id, priority) => setPriority(runtime, id, priority),
    pause: (queue) => setPaused(runtime, queue, true),
    resume: (queue) => setPaused(runtime, queue, false),
    setLimits: (queue, limits) => setLimits(runtime, queue, limits),
    resetLimits: (queue) => resetLimits(runtime, queue),
    publish: (...event) => publish(runtime, ...event),
    dead: createDeadJobs(runtime),
    schedules: createSchedules(runtime),
    migrate: () => runtime.call((store) => store.migrate()),
    close: () => runtime.close(),
  };
  return Object.assign(mill, { [RUNTIME]: runtime });
}

function defaultQueue({ config, hasStartedFlows }: Runtime): string {
  if (hasStartedFlows || config.queueNames.includes(DEFAULT_QUEUE)) return DEFAULT_QUEUE;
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
