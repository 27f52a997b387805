export type { ActionEvent, AuditEvent, JobEvent } from "./audit/events.ts";
export type { MillraceOptions } from "./client/config.ts";
export type { ProducerOptions, Wake } from "./client/connection.ts";
export type { RescheduleOptions } from "./client/control.ts";
export type { DeadGroup } from "./client/dead-groups.ts";
export type {
  BulkReport,
  DeadFilter,
  DeadGroups,
  DeadJobs,
  DeadSelection,
} from "./client/dead-jobs.ts";
export type {
  DebounceOptions,
  Enqueued,
  EnqueueOptions,
  PreparedJob,
  PreparedJobs,
  UniqueOptions,
} from "./client/enqueue-types.ts";
export type { Failure, Hooks } from "./client/hooks.ts";
export type { LimitOptions, RateOptions } from "./client/limits.ts";
export type { JobDraft, Middleware, RunningJob, RunningStep } from "./client/middleware.ts";
export { createProducer, type Producer } from "./client/producer.ts";
export type { Delivery, PublishOptions } from "./client/publishing.ts";
export type { QueueOptions } from "./client/queue-settings.ts";
export type { JobPage, ListOptions, QueueStats } from "./client/read.ts";
export type { ResultOptions } from "./client/result.ts";
export type { SweepOptions, SweepReport } from "./client/sweep.ts";
export type { DrainOptions } from "./drain/options.ts";
export type { DrainReport } from "./drain/report.ts";
export {
  type DuplicateJobError,
  type ErrorCode,
  isMillraceError,
  MillraceError,
} from "./errors.ts";
export { chain, chord, group, map } from "./flow/build.ts";
export type { Flow, FlowJson, GroupOptions, Settled } from "./flow/types.ts";
export { createDrainHandler, type DrainHandlerOptions } from "./hosts/drain-handler.ts";
export type { BatchContext, BatchJob, JobContext } from "./job/context.ts";
export type { DeadLetter } from "./job/dead-letter.ts";
export { defineJob } from "./job/define.ts";
export type { JobId } from "./job/id.ts";
export type { BatchOptions, JobOptions } from "./job/options.ts";
export { defineRemoteJob, type RemoteJobOptions } from "./job/remote.ts";
export type { BackoffFunction, RetryOptions } from "./job/retry-policy.ts";
export type { InputOf, JobDefinition, ResultOf } from "./job/spec.ts";
export type { JobState } from "./job/state.ts";
export { PermanentError, RetryAfterError, Snooze } from "./job/throwables.ts";
export type { Job } from "./job/view.ts";
export type {
  Activity,
  ActivityOptions,
  ActivityPoint,
  Percentiles,
  QueueActivity,
} from "./metrics/activity.ts";
export type { ActiveConsumer } from "./metrics/consumers.ts";
export { createMillrace, type Millrace } from "./mill.ts";
export type { ScheduleOptions } from "./schedule/definition.ts";
export { type NextRunsOptions, nextRuns } from "./schedule/next-runs.ts";
export type { ScheduleListOptions, SchedulePage, Schedules } from "./schedule/schedules.ts";
export type { SunOptions } from "./schedule/sun.ts";
export type { TimingOptions } from "./schedule/timing.ts";
export type { Schedule } from "./schedule/view.ts";
export type { Limits } from "./store/limits.ts";
export type { Store } from "./store/store.ts";
export type { Clock } from "./support/clock.ts";
export type { Duration } from "./support/duration.ts";
export type { LogFields, Logger } from "./support/log.ts";
export type { JobError } from "./values/error-record.ts";
export type { Stored } from "./values/types.ts";
export type { JobUpdate } from "./watch/update.ts";
export type { WebhookResult } from "./webhook/answer.ts";
export type { WebhookInput } from "./webhook/input.ts";
export { type WebhookOptions, webhookJob } from "./webhook/job.ts";
export type { SignalOptions } from "./workflow/signal.ts";
export { StepError } from "./workflow/step-error.ts";
export type { ChildOptions, StepContext, StepOptions, WaitOptions } from "./workflow/types.ts";
export type { Step } from "./workflow/view.ts";
