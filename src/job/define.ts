import type { StandardSchemaV1 } from "@standard-schema/spec";
import { checkOptions, invalidOption, show } from "../support/check.ts";
import {
  type Duration,
  MINUTE,
  parseDuration,
  parseOptionalDuration,
} from "../support/duration.ts";
import type { Stored } from "../values/types.ts";
import type { JobContext } from "./context.ts";
import { checkJobName, checkQueueName, DEFAULT_QUEUE } from "./names.ts";
import { type RetryOptions, resolveRetry } from "./retry-policy.ts";
import type { JobDefinition, JobSpec } from "./spec.ts";

export interface JobOptions<Name extends string = string, Queue extends string = string> {
  /** Stored with each job, so renaming it strands the jobs that are waiting. */
  name: Name;
  /** Default `"default"`. */
  queue?: Queue;
  retry?: RetryOptions;
  /** For each attempt. Default `"5m"`. */
  timeout?: Duration;
  /** How long a succeeded job is kept. Default: the queue's. */
  keepFor?: Duration;
  /** How long a dead job is kept. Default: the queue's. */
  keepDeadFor?: Duration;
}

interface WithSchema<Schema extends StandardSchemaV1, Result, Env> {
  /** Any Standard Schema. It checks the input as stored, at enqueue and again before each run. */
  input: Schema;
  run(input: StandardSchemaV1.InferOutput<Schema>, ctx: JobContext<Env>): Result;
}

interface WithoutSchema<Input, Result, Env> {
  input?: undefined;
  run(input: Input, ctx: JobContext<Env>): Result;
}

// Without a schema nothing revives a Date or a Map, so a handler may not claim to receive one.
type ReceivesJson<Input> = [Stored<Input>] extends [Input]
  ? unknown
  : { run: "The input arrives as JSON: declare a Date as a string, or give an input schema" };

// A handler with no parameter takes no input, so options passed in its place do not compile.
type InputTakenBy<Run, Input> = Run extends (...args: infer Args) => unknown
  ? Args extends []
    ? undefined
    : Input
  : Input;

export function defineJob<
  const Name extends string,
  Schema extends StandardSchemaV1,
  Result,
  const Queue extends string = "default",
  Env = unknown,
>(
  options: JobOptions<Name, Queue> & WithSchema<Schema, Result, Env>,
): JobDefinition<
  Name,
  StandardSchemaV1.InferInput<Schema>,
  Stored<Awaited<Result>>,
  NoInfer<Queue>
>;
export function defineJob<
  const Name extends string,
  Result,
  Input = unknown,
  const Queue extends string = "default",
  Env = unknown,
  Run = unknown,
>(
  options: JobOptions<Name, Queue> &
    WithoutSchema<Input, Result, Env> &
    ReceivesJson<Input> & { run: Run },
): JobDefinition<Name, InputTakenBy<Run, Input>, Stored<Awaited<Result>>, NoInfer<Queue>>;
export function defineJob(
  options: JobOptions & { input?: StandardSchemaV1; run: unknown },
): JobDefinition {
  const known = ["name", "queue", "input", "retry", "timeout", "keepFor", "keepDeadFor", "run"];
  checkOptions(options, known, "defineJob()");
  const name = checkJobName(options.name);
  const where = `Job ${show(name)}:`;
  const { input, run } = options;
  if (typeof run !== "function") throw invalidOption(`${where} run`, "a function", run);
  if (input !== undefined && typeof input?.["~standard"]?.validate !== "function") {
    throw invalidOption(`${where} input`, "a Standard Schema, such as one from Zod", input);
  }
  const spec: JobSpec = {
    name,
    queue: checkQueueName(options.queue ?? DEFAULT_QUEUE),
    schema: input,
    retry: resolveRetry(options.retry ?? {}, `${where} retry`),
    timeout: parseDuration(options.timeout ?? 5 * MINUTE, `${where} timeout`, 1),
    keepFor: parseOptionalDuration(options.keepFor, `${where} keepFor`),
    keepDeadFor: parseOptionalDuration(options.keepDeadFor, `${where} keepDeadFor`),
    run: run.bind(options),
  };
  return Object.freeze({ name, queue: spec.queue, "~job": spec });
}
