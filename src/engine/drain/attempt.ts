import { isMillraceError, MillraceError } from "../../core/errors.ts";
import type { JobContext } from "../../core/job/context.ts";
import { validateInput } from "../../core/job/input.ts";
import { throughLayers } from "../../core/job/middleware.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { Refusal } from "../../store/queue.ts";
import { Timings } from "../../store/timings.ts";
import type { Runtime } from "../consumers.ts";
import { History } from "../journal/history.ts";
import type { Death } from "../journal/records.ts";
import { Writes } from "../workflow/app-writes.ts";
import { interruptionFor } from "../workflow/journal-writer.ts";
import { Run } from "../workflow/run.ts";
import type { Interruption } from "../workflow/run-host.ts";
import { Workflow } from "../workflow/workflow.ts";
import type { BatchCall } from "./batch-call.ts";
import type { Budget } from "./budget.ts";
import { Context } from "./context.ts";
import type { Scribe } from "./journal-client.ts";
import type { HeldJob } from "./leases.ts";
import type { Outcome } from "./outcome-rules.ts";
import { deskFor } from "./run-host.ts";

export interface AttemptHost {
  readonly runtime: Runtime;
  readonly queue: string;
  readonly scribe: Scribe;
  saveProgress(job: HeldJob, progress: string): Promise<void>;
  revoke(job: HeldJob, reason: Refusal["reason"]): void;
  /** The earliest that it can run out. */
  leaseEndOf(job: HeldJob): number;
  /** The drain is stopping, or has no store calls to spare. */
  isWindingDown(): boolean;
  succeeded(attempt: Attempt, result: unknown): Outcome;
}

export type Ending = { returned: unknown } | { committed: Outcome } | Interruption;

/** One run of one job's handler. */
export class Attempt {
  readonly job: HeldJob;
  readonly spec: JobSpec;
  readonly startedAt: number;
  readonly budget: Budget;
  /** When to abort it or, once aborted, to stop waiting for it. */
  deadline: number;
  abortReason: MillraceError | undefined;
  /** Another attempt cannot help, as when the stored input no longer passes the job's schema. */
  isHopeless = false;
  /** Stands whatever the handler and its middleware go on to return or throw. */
  ending: Ending | undefined;
  /** What it shares its slot and its handler's call with, if its job runs in batches. */
  batch: BatchCall | undefined;
  /** Present once it has read or begun a step. */
  workflow: Workflow | undefined;
  #controller: AbortController | undefined;
  #writes: Writes | undefined;
  #saved: { history: History; readAt: number } | undefined;
  #isInHandler = false;
  /** Ends the wait for the handler. */
  #leaveHandler: (() => void) | undefined;

  constructor(job: HeldJob, spec: JobSpec, startedAt: number, budget: Budget) {
    this.job = job;
    this.spec = spec;
    this.startedAt = startedAt;
    this.budget = budget;
    this.deadline = Math.min(startedAt + spec.timeout, budget.abortsAt);
  }

  // Made on demand: an AbortController costs more than everything else about a short job.
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.abortReason) this.#controller.abort(this.abortReason);
    }
    return this.#controller.signal;
  }

  /** For how long the job was ready before this began. */
  get waited(): number {
    const { claimed, skew } = this.job;
    return this.startedAt + skew - (claimed.readyAt ?? claimed.enqueuedAt);
  }

  /** Present if the job has died, and this attempt is only to undo its steps. */
  get death(): Death | undefined {
    const history = this.#saved?.history;
    return history?.revivals === this.job.claimed.revivals ? history?.death : undefined;
  }

  abort(reason: MillraceError): void {
    this.abortReason = reason;
    this.workflow?.run.abort(reason);
    this.#controller?.abort(reason);
  }

  putOffDeadline(timeoutFrom: number): void {
    if (this.abortReason) return;
    const wanted = Math.min(timeoutFrom + this.spec.timeout, this.budget.abortsAt);
    this.deadline = Math.max(this.deadline, wanted);
  }

  async run(host: AttemptHost): Promise<unknown> {
    const { spec } = this;
    let input = decodeValue(this.job.claimed.input);
    if (spec.schema) {
      input = await validateInput(spec.name, spec.schema, input).catch((error: unknown) => {
        this.isHopeless = isMillraceError(error, "invalid_input");
        throw error;
      });
    }
    if (this.job.claimed.revivals !== undefined && !spec.batch) await this.#load(host);
    if (this.abortReason || this.ending) throw this.abortReason;
    const ctx = new Context(this, host);
    const layers = host.runtime.middleware.run;
    const returned = await (layers.length === 0
      ? this.#handle(input, ctx, host)
      : throughLayers(layers, { input, ctx }, () => this.#handleInLayers(input, ctx, host)));
    const statements = this.#writes?.take();
    return statements && !isMillraceError(returned)
      ? this.#commit(statements, returned, host)
      : returned;
  }

  writeOnSuccess({ runtime }: AttemptHost, statements: unknown): void {
    if (this.workflow?.run.hasStepRunning) {
      throw new MillraceError(
        "misused_step",
        "ctx.writeOnSuccess() was called while a step was running, and a replay would skip that step. " +
          'Use the step\'s own: ctx.step("name", (step) => step.writeOnSuccess([…])).',
      );
    }
    this.#writes ??= new Writes();
    this.#writes.add(runtime.store, statements);
  }

  workflowFor(host: AttemptHost): Workflow {
    if (this.workflow) return this.workflow;
    if (!this.#isInHandler) {
      this.isHopeless = true;
      const message =
        "Steps can be used only in a job's run(), and not in runBatch() or in middleware.";
      throw new MillraceError("invalid_option", message);
    }
    const saved = this.#saved ?? { history: new History(), readAt: 0 };
    const run = new Run(deskFor(this, host), saved, (interruption) => {
      this.ending ??= interruption;
      this.#leaveHandler?.();
    });
    if (this.abortReason) run.abort(this.abortReason);
    this.workflow = new Workflow(run);
    return this.workflow;
  }

  async #load({ scribe, runtime }: AttemptHost): Promise<void> {
    const readAt = Math.floor(runtime.clock.now() + this.job.skew);
    try {
      this.#saved = { history: await scribe.load(this.job.claimed.id), readAt };
    } catch (error) {
      this.ending = interruptionFor(error);
    }
  }

  /** Middleware may swallow the handler's error, which must not bring its writes back. */
  async #handleInLayers(input: unknown, ctx: JobContext, host: AttemptHost): Promise<unknown> {
    try {
      return await this.#handle(input, ctx, host);
    } catch (error) {
      this.#writes = undefined;
      throw error;
    }
  }

  #handle(input: unknown, ctx: JobContext, host: AttemptHost): unknown {
    const { spec } = this;
    if (spec.batch) return (this.batch as BatchCall).join(this, input, ctx);
    if (this.workflow) {
      const message = "Middleware called next() twice, which a job with steps does not allow.";
      throw new MillraceError("invalid_option", message);
    }
    this.#isInHandler = true;
    if (this.#saved) this.workflowFor(host);
    let returned: unknown;
    try {
      returned = spec.run(input, ctx);
    } catch (error) {
      returned = Promise.reject(error);
    }
    if (this.workflow || isThenable(returned)) return this.#follow(Promise.resolve(returned));
    this.#isInHandler = false;
    return returned;
  }

  /** Settles as the handler does, but once its workflow is over, which may be without the handler. */
  #follow(handling: Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const end = (settle: (outcome: unknown) => void, outcome: unknown): void => {
        this.#isInHandler = false;
        if (!this.workflow) {
          settle(outcome);
          return;
        }
        this.#leaveHandler = () => (this.ending ? resolve(undefined) : settle(outcome));
        this.workflow.finish({ hasReturned: settle === resolve });
      };
      this.#leaveHandler = resolve as () => void;
      handling.then(
        (value) => end(resolve, value),
        (error: unknown) => end(reject, error),
      );
    });
  }

  async #commit(statements: unknown[], result: unknown, host: AttemptHost): Promise<void> {
    if (this.abortReason || this.ending) return;
    const outcome = host.succeeded(this, result);
    if (outcome.kind === "succeeded") {
      const ran = host.runtime.clock.now() - this.startedAt;
      const ack = { ...outcome.write, timings: new Timings().note(this.waited, ran).take() };
      await host.scribe.commit({ statements, ack }).catch((error) => {
        this.isHopeless = isMillraceError(error, "invalid_option");
        throw error;
      });
      // The drain sends the ack again, and the store's answer says whether this one was applied.
      outcome.timesSent = 1;
    }
    this.ending = { committed: outcome };
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}
