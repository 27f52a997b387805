import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Stored } from "../values/types.ts";
import type { BatchContext, BatchJob, JobContext } from "./context.ts";
import { type BatchOptions, type GivenJob, type JobOptions, resolveSpec } from "./options.ts";
import type { JobDefinition } from "./spec.ts";

interface WithSchema<Schema extends StandardSchemaV1, Result, Env> {
  /** Any Standard Schema. It checks the input as stored, at enqueue and again before each run. */
  input: Schema;
  run(input: StandardSchemaV1.InferOutput<Schema>, ctx: JobContext<Env>): Result;
}

interface WithoutSchema<Input, Result, Env> {
  input?: undefined;
  run(input: Input, ctx: JobContext<Env>): Result;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler with no return statement returns void.
type BatchOutcomes = void | readonly unknown[] | PromiseLike<void | readonly unknown[]>;

interface WithBatch<Input, Outcomes, Env> {
  batch: BatchOptions;
  /**
   * Return nothing if all succeeded, or an outcome for each job, in order: its result, an `Error`, or a
   * promise of either. A throw fails them all.
   */
  runBatch(jobs: BatchJob<Input, Env>[], ctx: BatchContext<Env>): Outcomes;
}

type ResultAmong<Outcomes, Given = Awaited<Outcomes>> = Given extends readonly (infer Outcome)[]
  ? Stored<NotAnError<Awaited<Outcome>>>
  : undefined;

// A result may happen to have a name and a message too.
type NotAnError<Outcome> = Outcome extends Error
  ? "stack" extends keyof Outcome
    ? never
    : Outcome
  : Outcome;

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
  Outcomes extends BatchOutcomes,
  const Queue extends string = "default",
  Env = unknown,
>(
  options: JobOptions<Name, Queue> & { input: Schema } & WithBatch<
      StandardSchemaV1.InferOutput<Schema>,
      Outcomes,
      Env
    >,
): JobDefinition<Name, StandardSchemaV1.InferInput<Schema>, ResultAmong<Outcomes>, NoInfer<Queue>>;
export function defineJob<
  const Name extends string,
  Outcomes extends BatchOutcomes,
  Input = unknown,
  const Queue extends string = "default",
  Env = unknown,
>(
  options: JobOptions<Name, Queue> & { input?: undefined } & WithBatch<Input, Outcomes, Env> &
    ReceivesJson<Input>,
): JobDefinition<Name, Input, ResultAmong<Outcomes>, NoInfer<Queue>>;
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
export function defineJob(options: GivenJob): JobDefinition {
  const spec = resolveSpec(options);
  return Object.freeze({ name: spec.name, queue: spec.queue, "~job": spec });
}
