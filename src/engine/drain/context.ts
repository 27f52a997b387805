import { isMillraceError } from "../../core/errors.ts";
import type { JobContext } from "../../core/job/context.ts";
import type { Steps } from "../../core/job/step-types.ts";
import { decodeMeta } from "../../core/job/view.ts";
import { createLogger, type Logger, withFields } from "../../core/support/log.ts";
import { encodeValue } from "../../core/values/json.ts";
import { channelWriter } from "../../producer/channel.ts";
import { markFinal } from "../next-try.ts";
import type { Attempt, DrainParts } from "./attempt.ts";

/** A handler's `ctx`. Most of it is getters, so that a job pays only for what it uses and can destructure. */
export class Context implements JobContext {
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  readonly attempt: number;
  readonly env: unknown;
  readonly #attempt: Attempt;
  readonly #parts: DrainParts;
  /** The latest progress, if it was noted before the first step. */
  #earlyProgress: Promise<void> | undefined;

  constructor(attempt: Attempt, parts: DrainParts) {
    const { claimed } = attempt.job;
    this.id = claimed.id;
    this.name = claimed.name;
    this.queue = parts.state.settings.queue;
    this.attempt = claimed.attempts + 1;
    this.env = parts.deps.env;
    this.#attempt = attempt;
    this.#parts = parts;
  }

  get enqueuedAt(): Date {
    return new Date(this.#attempt.job.claimed.enqueuedAt);
  }

  get meta(): Record<string, string> {
    return decodeMeta(this.#attempt.job.claimed.meta);
  }

  get key(): string | undefined {
    return this.#attempt.job.claimed.key;
  }

  get slot(): Date | undefined {
    const { schedule, slot } = this.meta;
    return schedule && slot ? new Date(slot) : undefined;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }

  get log(): Logger {
    const { id: jobId, name: job, queue, attempt } = this;
    const { requestId } = this.meta;
    const fields = { jobId, job, queue, attempt, ...(requestId && { requestId }) };
    const { deps } = this.#parts;
    const log = withFields(deps.log, fields);
    if (!(this.#attempt.spec.keepLogs ?? deps.keepLogs)) return log;
    return createLogger((level, ...line) => {
      log[level](...line);
      this.#attempt.streams.log(level, ...line);
    });
  }

  get emit(): JobContext["emit"] {
    return (value) => this.#attempt.streams.emit(value);
  }

  get channel(): JobContext["channel"] {
    // A retry would pay for the same work again, and meet the same limit.
    const noteFault = (error: unknown): never => {
      if (isMillraceError(error, "value_too_large")) markFinal(error);
      throw error;
    };
    return (name, options) => {
      const { publish } = channelWriter(this.#parts.deps, name, options);
      return { publish: (value, given) => publish(value, given).catch(noteFault) };
    };
  }

  // A bad value throws at once: a rejection that nobody awaits would end the process.
  get progress(): JobContext["progress"] {
    return (value) => {
      const { leases, state } = this.#parts;
      const { job, workflow, hasEnded } = this.#attempt;
      const progress = encodeValue(value, "progress") ?? "null";
      // Its drain may be over, and would then never answer.
      if (hasEnded) return Promise.resolve();
      leases.noteProgress(job, progress);
      // Saved outcomes come at once, so a branch that waited here would fall behind the others.
      if (workflow?.run.isReplaying) {
        state.wake();
        return Promise.resolve();
      }
      const sent = leases.hasUrgent ? state.progressSent() : Promise.resolve();
      if (workflow) return workflow.run.noteProgress(sent);
      this.#earlyProgress = sent;
      return sent;
    };
  }

  get writeOnSuccess(): JobContext["writeOnSuccess"] {
    return (statements) => this.#attempt.writeOnSuccess(statements);
  }

  get step(): Steps["step"] {
    return this.#method("step");
  }

  get sleep(): Steps["sleep"] {
    return this.#method("sleep");
  }

  get sleepUntil(): Steps["sleepUntil"] {
    return this.#method("sleepUntil");
  }

  get waitFor(): Steps["waitFor"] {
    return this.#method("waitFor");
  }

  get callbackUrl(): Steps["callbackUrl"] {
    return this.#method("callbackUrl");
  }

  get call(): Steps["call"] {
    return this.#method("call");
  }

  get spawn(): Steps["spawn"] {
    return this.#method("spawn");
  }

  get patched(): Steps["patched"] {
    return this.#method("patched");
  }

  get continueAs(): Steps["continueAs"] {
    return this.#method("continueAs");
  }

  #method<Name extends keyof Steps>(name: Name): Steps[Name] {
    return ((...args: unknown[]) => {
      const workflow = this.#attempt.openWorkflow();
      if (this.#earlyProgress) void workflow.run.noteProgress(this.#earlyProgress);
      this.#earlyProgress = undefined;
      return Reflect.apply(workflow[name], workflow, args);
    }) as Steps[Name];
  }
}
