import { throughLayers } from "../client/middleware.ts";
import type { Runtime } from "../client/runtime.ts";
import { isMillraceError, type MillraceError } from "../errors.ts";
import type { JobContext } from "../job/context.ts";
import { validateInput } from "../job/input.ts";
import type { JobSpec } from "../job/spec.ts";
import { decodeMeta } from "../job/view.ts";
import { type Logger, withFields } from "../support/log.ts";
import { decodeValue, encodeValue } from "../values/json.ts";
import type { BatchCall } from "./batch-call.ts";
import type { HeldJob } from "./leases.ts";

export interface AttemptHost {
  readonly runtime: Runtime;
  readonly queue: string;
  saveProgress(job: HeldJob, progress: string): Promise<void>;
}

/** One run of one job's handler. */
export class Attempt {
  readonly job: HeldJob;
  readonly spec: JobSpec;
  readonly startedAt: number;
  /** When to abort it or, once aborted, to stop waiting for it. */
  deadline: number;
  abortReason: MillraceError | undefined;
  /** The stored input no longer passes the job's schema, so another attempt cannot help. */
  hasBadInput = false;
  /** What it shares its slot and its handler's call with, if its job runs in batches. */
  batch: BatchCall | undefined;
  #controller: AbortController | undefined;

  constructor(job: HeldJob, spec: JobSpec, startedAt: number, deadline: number) {
    this.job = job;
    this.spec = spec;
    this.startedAt = startedAt;
    this.deadline = deadline;
  }

  // Made on demand: an AbortController costs more than everything else about a short job.
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.abortReason) this.#controller.abort(this.abortReason);
    }
    return this.#controller.signal;
  }

  abort(reason: MillraceError): void {
    this.abortReason = reason;
    this.#controller?.abort(reason);
  }

  async run(host: AttemptHost): Promise<unknown> {
    const { spec } = this;
    let input = decodeValue(this.job.claimed.input);
    if (spec.schema) {
      input = await validateInput(spec.name, spec.schema, input).catch((error: unknown) => {
        this.hasBadInput = isMillraceError(error, "invalid_input");
        throw error;
      });
      if (this.abortReason) throw this.abortReason;
    }
    const ctx = new Context(this, host);
    const layers = host.runtime.middleware.run;
    if (layers.length === 0) return await this.#handle(input, ctx);
    return await throughLayers(layers, { input, ctx }, () => this.#handle(input, ctx));
  }

  #handle(input: unknown, ctx: JobContext): unknown {
    const { spec } = this;
    return spec.batch ? (this.batch as BatchCall).join(this, input, ctx) : spec.run(input, ctx);
  }
}

class Context implements JobContext {
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  readonly attempt: number;
  readonly env: unknown;
  readonly #attempt: Attempt;
  readonly #host: AttemptHost;

  constructor(attempt: Attempt, host: AttemptHost) {
    const { claimed } = attempt.job;
    this.id = claimed.id;
    this.name = claimed.name;
    this.queue = host.queue;
    this.attempt = claimed.attempts + 1;
    this.env = host.runtime.env;
    this.#attempt = attempt;
    this.#host = host;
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
    return withFields(this.#host.runtime.log, { jobId, job, queue, attempt });
  }

  // A bad value throws at once: a rejection that nobody awaits would end the process.
  get progress(): JobContext["progress"] {
    return (value) =>
      this.#host.saveProgress(this.#attempt.job, encodeValue(value, "progress") ?? "null");
  }
}
