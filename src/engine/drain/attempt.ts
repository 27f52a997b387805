import { isMillraceError, MillraceError } from "../../core/errors.ts";
import type { JobContext } from "../../core/job/context.ts";
import { throughLayers } from "../../core/job/middleware.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import { wasValidated } from "../../core/job/validated.ts";
import { catchRejection } from "../../core/rejections.ts";
import { inCleanContext } from "../../core/support/async-context.ts";
import type { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { GuardedAbort } from "../../core/support/guarded-abort.ts";
import { withFields } from "../../core/support/log.ts";
import { NOWHERE, type Placed } from "../../core/support/placed-set.ts";
import { decodeValue } from "../../core/values/json.ts";
import { type Cancellation, cancellationIn } from "../../producer/journal/notes.ts";
import type { Death } from "../../producer/journal/records.ts";
import type { Retry, Settling } from "../../store/queue.ts";
import { Timings } from "../../store/timings.ts";
import { isUnwritable } from "../../store/unwritable.ts";
import { History } from "../journal/history.ts";
import { nextJournal } from "../journal/next-journal.ts";
import { AppWrites } from "../workflow/app-writes.ts";
import { interruptionFor } from "../workflow/journal-writer.ts";
import { Run } from "../workflow/run.ts";
import { HAND_BACK, type Interruption, type WorkflowDeps } from "../workflow/run-host.ts";
import { Workflow } from "../workflow/workflow.ts";
import { AttemptInput } from "./attempt-input.ts";
import { AttemptStreams } from "./attempt-streams.ts";
import { AwaitedCalls } from "./awaited-calls.ts";
import type { BatchCall } from "./batch-call.ts";
import type { Budget } from "./budget.ts";
import { Context } from "./context.ts";
import type { JournalClient } from "./journal-client.ts";
import { type HeldJob, hasJournal, type Leases, revokedError } from "./leases.ts";
import type { Outcome, OutcomeRules } from "./outcome-rules.ts";
import { type Deferral, deferralFor } from "./refused-input.ts";
import { runHostFor } from "./run-host.ts";
import type { DrainState } from "./state.ts";
import type { StreamClient, StreamClientDeps } from "./stream-client.ts";
import { TRIES_TO_UNDO, undoTry, wouldRecur } from "./undo-tries.ts";

export interface AttemptDeps extends WorkflowDeps, StreamClientDeps {
  env: unknown;
  keepLogs: boolean;
}

/** The parts of a drain that its attempts use. */
export interface DrainParts {
  readonly deps: AttemptDeps;
  readonly state: DrainState;
  readonly leases: Leases;
  readonly journals: JournalClient;
  readonly streams: StreamClient;
  readonly rules: OutcomeRules;
}

/** How long an aborted handler gets to clean up before its slot is taken back. */
const CLEANUP_TIME = 250;

export type Ending =
  { returned: unknown } | { committed: Outcome } | { deferred: Deferral } | Interruption;

/** One run of one job's handler. Start reading at `run`. */
export class Attempt implements Placed {
  readonly job: HeldJob;
  readonly spec: JobSpec;
  readonly startedAt: number;
  readonly budget: Budget;
  /** When to abort it or, once aborted, to stop waiting for it. */
  deadline: number;
  abortReason: MillraceError | undefined;
  /** Another attempt cannot help, as when the stored input no longer passes the job's schema. */
  isFinal = false;
  /** Once set, it overrides whatever the handler and its middleware return or throw. */
  ending: Ending | undefined;
  /** The handler call that it shares, if its job runs in batches. */
  batch: BatchCall | undefined;
  /** Present once it has read or begun a step. */
  workflow: Workflow | undefined;
  /** Present once it has emitted, or kept a log line. */
  openStreams: AttemptStreams | undefined;
  hasEnded = false;
  place = NOWHERE;
  readonly #parts: DrainParts;
  readonly #deadlineTimer: EarliestTimer;
  #madeInput: AttemptInput | undefined;
  #madeCalls: AwaitedCalls | undefined;
  #controller: GuardedAbort | undefined;
  #writes: AppWrites | undefined;
  #saved: { history: History; readAt: number } | undefined;
  #isInHandler = false;
  #isStoringLastChunks = false;
  /** Called when the workflow's run is over, to end the wait for the handler. */
  #leaveHandler: (() => void) | undefined;

  constructor(
    job: HeldJob,
    spec: JobSpec,
    startedAt: number,
    parts: DrainParts,
    deadlineTimer: EarliestTimer,
  ) {
    this.job = job;
    this.spec = spec;
    this.startedAt = startedAt;
    this.budget = parts.state.budget;
    this.deadline = Math.min(startedAt + spec.timeout, this.budget.abortsAt);
    this.#parts = parts;
    this.#deadlineTimer = deadlineTimer;
  }

  // These three are made on demand, since a plain job needs none.
  get #input(): AttemptInput {
    this.#madeInput ??= new AttemptInput(this.#parts.deps, this.job, this.spec);
    return this.#madeInput;
  }

  get calls(): AwaitedCalls {
    this.#madeCalls ??= new AwaitedCalls();
    return this.#madeCalls;
  }

  get streams(): AttemptStreams {
    this.openStreams ??= new AttemptStreams(this, this.#parts);
    return this.openStreams;
  }

  /** Absent if the job had no journal when this began. */
  get savedHistory(): History | undefined {
    return this.#saved?.history;
  }

  run(): Promise<unknown> {
    return inCleanContext(() => this.#run());
  }

  /** Load any saved steps, settle the input, call the handler, and commit any writes with its success. */
  async #run(): Promise<unknown> {
    const { job, spec } = this;
    if (hasJournal(job) && !spec.batch) await this.#loadJournal();
    const input =
      spec.schema || this.#saved ? await this.#resolveInput() : decodeValue(job.claimed.input);
    // Skip the handler. If `ending` is set, it overrides whatever is thrown here.
    if (this.abortReason || this.ending) throw this.abortReason;
    job.isUnstarted = false;
    const ctx = new Context(this, this.#parts);
    const { death } = this;
    let returned: unknown;
    try {
      returned = death
        ? this.#callToUndo(input, ctx, death)
        : this.#callThroughMiddleware(input, ctx);
      if (isThenable(returned)) returned = await returned;
    } finally {
      if (this.openStreams) {
        this.#isStoringLastChunks = true;
        await this.openStreams.flush();
        this.#isStoringLastChunks = false;
      }
      if (this.workflow?.run.continuation) await this.#continue(this.workflow.run);
    }
    const statements = this.#writes?.take();
    return statements && !isMillraceError(returned) ? this.#commit(statements, returned) : returned;
  }

  async #resolveInput(): Promise<unknown> {
    if (this.ending) return undefined;
    const history = this.#saved?.history;
    let input: unknown;
    try {
      input = await this.#input.resolve(history?.pin, this.death !== undefined);
    } catch (error) {
      if (isMillraceError(error, "invalid_input")) await this.#noteRefusal(error);
      throw error;
    }
    if (!history || this.abortReason) return input;
    await this.calls
      .add(this.#input.pinIfBegun(history, this.#parts.journals))
      .catch((error: unknown) => {
        this.ending = interruptionFor(error);
      });
    return input;
  }

  async #noteRefusal(refusal: MillraceError): Promise<void> {
    const { deps, state } = this.#parts;
    const deferred =
      wasValidated(this.job.claimed) && (await deferralFor(deps.client, state, this.job, refusal));
    if (deferred) this.ending = { deferred };
    else this.isFinal = true;
  }

  async #loadJournal(): Promise<void> {
    const { deps, journals } = this.#parts;
    const readAt = Math.floor(deps.clock.now() + this.job.skew);
    try {
      this.#saved = { history: await this.calls.add(journals.load(this.job.claimed.id)), readAt };
    } catch (error) {
      this.ending = interruptionFor(error);
    }
    // It dies first, as any run does before it is undone.
    if (this.cancellation && !this.death) {
      this.isFinal = true;
      this.ending = { threw: revokedError("cancelled") };
    }
  }

  /** Undos may need what middleware sets up, so it is left out only if it bars the way to them. */
  async #callToUndo(input: unknown, ctx: JobContext, death: Death): Promise<unknown> {
    if (undoTry(this.job, death) < TRIES_TO_UNDO) {
      try {
        await this.#callThroughMiddleware(input, ctx);
      } catch (error) {
        if (!wouldRecur(error, death)) throw error;
      }
    }
    if (!this.workflow && !this.abortReason) await this.#callHandler(input, ctx);
    // If the run is over, `ending` overrides this.
    throw new Error("Middleware returned without waiting for next().");
  }

  #callThroughMiddleware(input: unknown, ctx: JobContext): unknown {
    const layers = this.#parts.deps.middleware.run;
    if (layers.length === 0) return this.#callHandler(input, ctx);
    return throughLayers(layers, { input, ctx }, async () => {
      try {
        return await this.#callHandler(input, ctx);
      } catch (error) {
        // Middleware may swallow the error, which must not bring the handler's writes back.
        this.#writes = undefined;
        throw error;
      }
    });
  }

  #callHandler(input: unknown, ctx: JobContext): unknown {
    const { spec } = this;
    if (spec.batch) return (this.batch as BatchCall).join(this, input, ctx);
    if (this.workflow) {
      const message = "Middleware called next() twice, which a job with steps does not allow.";
      throw new MillraceError("invalid_option", message);
    }
    this.#isInHandler = true;
    if (this.#saved) this.openWorkflow();
    let returned: unknown;
    try {
      returned = spec.run(input, ctx);
    } catch (error) {
      returned = Promise.reject(error);
    }
    if (this.workflow || isThenable(returned)) return this.#awaitHandler(Promise.resolve(returned));
    this.#isInHandler = false;
    return returned;
  }

  /** Settles with the handler's outcome once its steps are saved, or early if its workflow suspends. */
  #awaitHandler(handling: Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const end = (outcome: unknown, hasReturned: boolean): void => {
        const settle = hasReturned ? resolve : reject;
        this.#isInHandler = false;
        if (!hasReturned) catchRejection(outcome);
        if (!this.workflow) {
          settle(outcome);
          return;
        }
        // The handler is done, but its outcome waits until the steps under way have been saved.
        this.#leaveHandler = () => (this.ending ? resolve(undefined) : settle(outcome));
        this.workflow.finish({ hasReturned });
      };
      // If the run suspends first, the handler never settles, and `ending` says why.
      this.#leaveHandler = resolve as () => void;
      handling.then(
        (value) => end(value, true),
        (error: unknown) => end(error, false),
      );
    });
  }

  async #commit(statements: unknown[], result: unknown): Promise<void> {
    const { rules, journals } = this.#parts;
    if (this.abortReason || this.ending) return;
    const outcome = rules.succeeded(this.job, this.spec, result);
    if (outcome.kind === "succeeded") {
      const ack = this.#withTimings(outcome.write);
      await this.calls.add(journals.commit({ statements, ack })).catch((error) => {
        if (isUnwritable(error)) this.ending = HAND_BACK;
        this.isFinal = isMillraceError(error, "invalid_option");
        throw error;
      });
      // The drain sends the ack again, and the store's answer says whether this one was applied.
      outcome.timesSent = 1;
    }
    this.ending = { committed: outcome };
  }

  async #continue(run: Run): Promise<void> {
    const { ending } = this;
    if (this.abortReason || !ending || !("continues" in ending)) return;
    if (this.#writes?.take()) {
      const message =
        "ctx.writeOnSuccess() waits for the job's success, which ctx.continueAs() is not. Write in a step.";
      this.ending = { threw: new MillraceError("permanent", message) };
      return;
    }
    const { history, host, untold } = run;
    const letters = new Set(untold.map((key) => history.steps.get(key)?.letter));
    const outcome = this.#parts.rules.continued(this.job);
    const retry = this.#withTimings(outcome.write as Retry);
    const journal = nextJournal(history.mailbox, letters, host.now());
    try {
      await this.calls.add(
        this.#parts.journals.continueAs({ retry, input: ending.continues, ...journal }),
      );
      // As after a commit, the answer to the drain's own write says whether this one was applied.
      this.ending = { committed: { ...outcome, timesSent: 1 } };
    } catch (error) {
      this.ending = interruptionFor(error);
    }
  }

  #withTimings<Write extends Settling>(write: Write): Write {
    const ran = this.#parts.deps.clock.now() - this.startedAt;
    return { ...write, timings: new Timings().note(this.waited, ran).take() };
  }

  /**
   * Whether it is waiting for a store that is full or read-only, or for any store once its handler is
   * done. Its timeout counts neither.
   */
  isHeldUp(now: number): boolean {
    if (this.#isStoringLastChunks) return true;
    return this.calls.count > 0 && this.#parts.journals.isHeldUp(now);
  }

  // Made on demand: an AbortController costs more than everything else about a short job.
  get signal(): AbortSignal {
    if (!this.#controller) {
      const { id: jobId, name: job } = this.job.claimed;
      this.#controller = new GuardedAbort(withFields(this.#parts.deps.log, { jobId, job }));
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

  /** Present if the job had been cancelled when this began, and ends so once its steps are undone. */
  get cancellation(): Cancellation | undefined {
    return this.#saved && cancellationIn(this.#saved.history.mailbox, this.job.claimed.revivals);
  }

  /** The job has been cancelled. Steps that will need undoing, and undos, are left to finish. */
  stopForUndo(): void {
    this.ending = HAND_BACK;
    const run = this.workflow?.run;
    if (run && (run.undoablesUnderWay > 0 || this.death)) run.end(HAND_BACK);
    else this.abort(revokedError("cancelled"));
  }

  abort(reason: MillraceError): void {
    if (this.abortReason || this.hasEnded) return;
    this.abortReason = reason;
    this.deadline = this.#parts.deps.clock.now() + CLEANUP_TIME;
    this.#deadlineTimer.fireBy(this.deadline);
    this.workflow?.run.abort(reason);
    this.#controller?.abort(reason);
  }

  extendDeadline(timeoutFrom: number): void {
    if (this.abortReason) return;
    const wanted = Math.min(timeoutFrom + this.spec.timeout, this.budget.abortsAt);
    this.deadline = Math.max(this.deadline, wanted);
  }

  writeOnSuccess(statements: unknown): void {
    if (this.workflow?.run.hasStepRunning) {
      throw new MillraceError(
        "misused_step",
        "ctx.writeOnSuccess() was called while a step was running, and a replay would skip that step. " +
          'Use the step\'s own: ctx.step("name", (step) => step.writeOnSuccess([…])).',
      );
    }
    this.#writes ??= new AppWrites();
    this.#writes.add(this.#parts.deps.client.store, statements);
  }

  openWorkflow(): Workflow {
    if (this.workflow) return this.workflow;
    if (!this.#isInHandler) {
      this.isFinal = true;
      const message =
        "Steps can be used only in a job's run(), and not in runBatch() or in middleware.";
      throw new MillraceError("invalid_option", message);
    }
    const saved = this.#saved ?? { history: new History(), readAt: 0 };
    const host = this.#input.pinning(runHostFor(this, this.#parts));
    const run = new Run(this.calls.counting(host), saved, (interruption) => {
      this.ending ??= interruption;
      this.#leaveHandler?.();
    });
    if (this.abortReason) run.abort(this.abortReason);
    this.workflow = new Workflow(run);
    return this.workflow;
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}
