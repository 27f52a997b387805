import type { JobContext } from "../../core/job/context.ts";
import type { Steps } from "../../core/job/step-types.ts";
import { decodeMeta } from "../../core/job/view.ts";
import { type Logger, withFields } from "../../core/support/log.ts";
import { encodeValue } from "../../core/values/json.ts";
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
    return withFields(this.#parts.deps.log, fields);
  }

  // A bad value throws at once: a rejection that nobody awaits would end the process.
  get progress(): JobContext["progress"] {
    return (value) => {
      const { leases, state } = this.#parts;
      leases.noteProgress(this.#attempt.job, encodeValue(value, "progress") ?? "null");
      return leases.hasUrgent ? state.progressSent() : Promise.resolve();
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

  get call(): Steps["call"] {
    return this.#method("call");
  }

  get spawn(): Steps["spawn"] {
    return this.#method("spawn");
  }

  #method<Name extends keyof Steps>(name: Name): Steps[Name] {
    return ((...args: unknown[]) => {
      const workflow = this.#attempt.openWorkflow();
      return Reflect.apply(workflow[name], workflow, args);
    }) as Steps[Name];
  }
}
