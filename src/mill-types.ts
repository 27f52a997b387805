// The interface of a mill: every method that users call.

import type { RescheduleOptions } from "./admin/control.ts";
import type { DeadJobs } from "./admin/dead-jobs.ts";
import type { Activity, ActivityOptions } from "./admin/metrics/activity.ts";
import type { PurgeOptions, PurgeReport } from "./admin/purge.ts";
import type { JobPage, QueueStats } from "./admin/read.ts";
import type { ResultOptions } from "./admin/result.ts";
import type { Step } from "./admin/steps.ts";
import type { RetryJobOptions } from "./core/job/control-options.ts";
import type { EnqueueCallOptions, Enqueued } from "./core/job/enqueue-options.ts";
import type { Flow } from "./core/job/flow-types.ts";
import type { JobId } from "./core/job/id.ts";
import type { LimitOptions } from "./core/job/queue-options.ts";
import type { JobDefinition } from "./core/job/spec.ts";
import type {
  Channel,
  ChannelOptions,
  LogChunk,
  OutputChunk,
  ReadOptions,
} from "./core/job/stream-types.ts";
import type { Job } from "./core/job/view.ts";
import type { DrainOptions } from "./engine/drain/options.ts";
import type { DrainReport } from "./engine/drain/report.ts";
import type { Schedules } from "./engine/schedule/schedules.ts";
import type { SweepOptions, SweepReport } from "./engine/sweep/sweep.ts";
import type { BulkResult, JobFilter } from "./producer/control/bulk.ts";
import type { Controller } from "./producer/control/controller.ts";
import type { Enqueuer } from "./producer/enqueue-types.ts";
import type { ListOptions } from "./producer/listing.ts";
import type { Publisher } from "./producer/publish.ts";

export interface Millrace<Jobs extends readonly JobDefinition[] = readonly JobDefinition[]>
  extends Enqueuer<Jobs, true>,
    Controller,
    Publisher {
  /** Runs a queue's jobs until none is ready or the budget ends, and settles them all. */
  drain(queue?: string, options?: DrainOptions): Promise<DrainReport>;
  /** Recovers expired leases, deletes finished jobs whose time is up, fires schedules, and wakes consumers. */
  sweep(options?: SweepOptions): Promise<SweepReport>;
  get<Result = unknown>(id: JobId<Result>): Promise<Job<Result> | null>;
  /** Waits for a job to finish. Returns its result, or throws its error. */
  result<Result = unknown>(id: JobId<Result>, options?: ResultOptions): Promise<Result>;
  list(options?: ListOptions): Promise<JobPage>;
  /** What a job has emitted and goes on to emit: each chunk once, in order. It ends when the job does. */
  output<Value = unknown>(
    id: string,
    options?: ReadOptions,
  ): AsyncIterableIterator<OutputChunk<Value>>;
  /** The same, for the `ctx.log` lines of a job with `keepLogs`. */
  logs(id: string, options?: ReadOptions): AsyncIterableIterator<LogChunk>;
  /** A stream under a name, which any number may publish and listen to. */
  channel<Value = unknown>(name: string, options?: ChannelOptions): Channel<Value>;
  /** For every queue that has ever held a job. */
  stats(): Promise<QueueStats[]>;
  stats(queue: string): Promise<QueueStats>;
  /** Throughput, latency and consumers, for one queue or all of them. */
  activity(options?: ActivityOptions): Promise<Activity>;
  /** The metrics of every queue, in Prometheus's text format. */
  metrics(): Promise<string>;
  /** Starts a flow. Its id is that of a job, whose result is the flow's. */
  start<Result = unknown>(
    flow: Flow<Result>,
    options?: EnqueueCallOptions,
  ): Promise<Enqueued<Result>>;
  /** What a workflow has saved, in the order that its steps began. */
  steps(id: string): Promise<Step[]>;
  /** Runs a dead or cancelled job again, with fresh attempts; a workflow, from its failed step. Returns `false` for any other. */
  retry(id: string, options?: RetryJobOptions): Promise<boolean>;
  /** Retries a slice of the dead and cancelled jobs that match. Repeat the call while `more` is true. */
  retryAll(filter: JobFilter, options?: Record<string, never>): Promise<BulkResult>;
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
  /** Deletes a queue's ready and scheduled jobs for good, or those in another `state`. It works in a full store. */
  purge(queue: string, options?: PurgeOptions): Promise<PurgeReport>;
  readonly dead: DeadJobs;
  readonly schedules: Schedules;
  /** Brings the schema up to date. Stores also do this on first use, unless told not to. */
  migrate(): Promise<void>;
  /** Stops this mill's drains, hands their jobs back, then closes the store. */
  close(): Promise<void>;
}
