// Makes one call of `runBatch` for the attempts of a batch.

import type { BatchContext, BatchJob, JobContext } from "../../core/job/context.ts";
import type { BatchSpec } from "../../core/job/spec.ts";
import { PermanentError } from "../../core/job/throwables.ts";
import { catchRejection } from "../../core/rejections.ts";
import { inCleanContext } from "../../core/support/async-context.ts";
import { isRecord, show } from "../../core/support/check.ts";
import type { Clock } from "../../core/support/clock.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { GuardedAbort } from "../../core/support/guarded-abort.ts";
import { type Logger, withFields } from "../../core/support/log.ts";
import type { Attempt } from "./attempt.ts";

interface BatchDeps {
  clock: Clock;
  log: Logger;
  env: unknown;
}

interface BatchMember {
  attempt: Attempt;
  job: BatchJob;
  resolve(outcome: unknown): void;
  reject(error: unknown): void;
}

// Middleware may hold one job back until another has finished, so the rest wait only this long for it.
const LONGEST_WAIT_FOR_OTHERS = 1000;

/**
 * Brings the attempts that share a slot to one call of their handler. Each is an attempt like any
 * other, with its own schema check, middleware and outcome.
 */
export class BatchCall {
  readonly #deps: BatchDeps;
  readonly #queue: string;
  readonly #spec: BatchSpec;
  readonly #running = new Set<Attempt>();
  /** Attempts that have not yet passed their schema check and middleware. */
  readonly #expected = new Set<Attempt>();
  readonly #timer: EarliestTimer;
  #arrived: BatchMember[] = [];

  constructor(deps: BatchDeps, queue: string, spec: BatchSpec) {
    this.#deps = deps;
    this.#queue = queue;
    this.#spec = spec;
    this.#timer = new EarliestTimer(deps.clock, () => this.#call());
  }

  get isOver(): boolean {
    return this.#running.size === 0;
  }

  expect(attempt: Attempt): void {
    this.#running.add(attempt);
    this.#expected.add(attempt);
  }

  /** Stands in for a plain job's handler. */
  join(attempt: Attempt, input: unknown, ctx: JobContext): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#arrived.push({ attempt, job: { input, ctx }, resolve, reject });
      this.#stopExpecting(attempt);
    });
  }

  noteEnded(attempt: Attempt): void {
    this.#running.delete(attempt);
    this.#stopExpecting(attempt);
  }

  #stopExpecting(attempt: Attempt): void {
    this.#expected.delete(attempt);
    if (this.#arrived.length === 0) return;
    if (this.#expected.size === 0) this.#call();
    else this.#timer.fireBy(this.#deps.clock.now() + LONGEST_WAIT_FOR_OTHERS);
  }

  #call(): void {
    this.#timer.clear();
    const members = this.#arrived.filter(({ attempt }) => !attempt.abortReason);
    // Reject the aborted ones, whose middleware is still waiting on next().
    for (const { attempt, reject } of this.#arrived)
      if (attempt.abortReason) reject(attempt.abortReason);
    this.#arrived = [];
    if (members.length === 0) return;
    // Not in the context of any one job, which its middleware may have set up for its own tenant.
    inCleanContext(() => this.#outcomesOf(members)).then(
      (outcomes) => {
        for (const [index, { resolve, reject }] of members.entries()) {
          resultOf(outcomes?.[index]).then(resolve, reject);
        }
      },
      (error: unknown) => {
        catchRejection(error);
        for (const { reject } of members) reject(error);
      },
    );
  }

  async #outcomesOf(members: readonly BatchMember[]): Promise<unknown[] | undefined> {
    const { name, batch } = this.#spec;
    // Frozen, since sorting it in place would give each outcome to the wrong job.
    const jobs = Object.freeze(members.map(({ job }) => job));
    const outcomes = await batch.run(jobs, this.#contextFor(members));
    if (outcomes === undefined) return undefined;
    // Copied here, where a getter that throws fails the batch.
    if (Array.isArray(outcomes) && outcomes.length === members.length)
      return members.map((_, index) => outcomes[index]);
    // Nothing else will ever look at these, and an unhandled rejection would end the process.
    if (Array.isArray(outcomes)) void Promise.allSettled(outcomes);
    if (outcomes instanceof Error) throw outcomes;
    const got = Array.isArray(outcomes) ? `an array of ${outcomes.length}` : show(outcomes);
    throw new PermanentError(
      `runBatch of job ${show(name)} must return nothing, or an array with an outcome for each of ` +
        `its ${members.length} jobs; got ${got}.`,
    );
  }

  #contextFor(members: readonly BatchMember[]): BatchContext {
    const log = withFields(this.#deps.log, { job: this.#spec.name, queue: this.#queue });
    let signal: AbortSignal | undefined;
    return {
      env: this.#deps.env,
      log,
      get signal(): AbortSignal {
        signal ??= whenAllAbort(
          members.map(({ attempt }) => attempt.signal),
          log,
        );
        return signal;
      },
    };
  }
}

async function resultOf(outcome: unknown): Promise<unknown> {
  const value = await outcome;
  if (value instanceof Error) throw value;
  // A rejection from Promise.allSettled is a failure. As a result it could not be stored, and the
  // job would die without a retry.
  if (isRecord(value) && value.status === "rejected" && value.reason instanceof Error)
    throw value.reason;
  return value;
}

function whenAllAbort(signals: readonly AbortSignal[], log: Logger): AbortSignal {
  const controller = new GuardedAbort(log);
  let left = signals.length;
  for (const signal of signals) {
    const count = (): void => {
      if (--left === 0) controller.abort(signal.reason);
    };
    if (signal.aborted) count();
    else signal.addEventListener("abort", count);
  }
  return controller.signal;
}
