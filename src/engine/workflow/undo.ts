import { systemClock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { type Death, undoKeyOf } from "../../producer/journal/records.ts";
import type { SavedStep } from "../journal/history.ts";
import type { Run } from "./run.ts";
import { type StepSpec, startStep } from "./step.ts";

/** In real time, since a test's clock does not move the handler's own promises. */
const PATIENCE = 2 * SECOND;

interface Undo {
  key: string;
  spec: StepSpec;
  /** A call's children may still be at work, and what they do must be undone too. */
  ended: Promise<unknown>;
}

/**
 * Undoes a run that has died. Its handler is replayed only to collect the undo functions. Once it
 * can go no further, they run as steps, newest first.
 */
export class Undoing {
  readonly #run: Run;
  readonly #death: Death;
  readonly #undoable: Set<string>;
  readonly #undos: Undo[] = [];
  #hasBegun = false;
  /** Present once it has had to wait for the handler to reach more steps. */
  #stopWaiting: (() => void) | undefined;

  constructor(run: Run, death: Death) {
    this.#run = run;
    this.#death = death;
    this.#undoable = new Set(run.history.undoable);
    run.onIdle = (isBlocked) => {
      if (isBlocked || this.#missing === 0) this.begin();
    };
  }

  covers(key: string): boolean {
    return this.#undoable.has(key) && !this.#hasBegun;
  }

  note(undo: Undo): void {
    this.#undos.push(undo);
    if (this.#missing === 0) this.#stopWaiting?.();
  }

  get #missing(): number {
    return this.#undoable.size - this.#undos.length;
  }

  /** The handler has ended or is blocked, but a branch of it may be in a plain await, with steps to come. */
  begin(): void {
    if (this.#hasBegun || this.#stopWaiting) return;
    const run = this.#run;
    run.turns.dropReserved();
    if (this.#missing === 0) {
      this.#beginNow();
      return;
    }
    const reached = new Promise<void>((resolve) => {
      this.#stopWaiting = resolve;
    });
    const timer = new EarliestTimer(systemClock, () => this.#stopWaiting?.());
    timer.fireBy(systemClock.now() + Math.min(PATIENCE, run.host.spec.timeout / 4));
    run.keepBusyUntil(
      reached.then(() => {
        timer.clear();
        if (run.isRunning) this.#beginNow();
      }),
    );
    run.wake();
  }

  #beginNow(): void {
    this.#hasBegun = true;
    const { host } = this.#run;
    const missing = this.#missing;
    if (missing > 0) {
      const fields = { jobId: host.job.id, job: host.job.name, queue: host.queue, steps: missing };
      host.deps.log.error(
        "Steps cannot be undone, since the handler no longer reaches them",
        fields,
      );
    }
    this.#run.wake();
    void this.#undoAll();
  }

  async #undoAll(): Promise<void> {
    const run = this.#run;
    await Promise.allSettled(this.#undos.map(({ ended }) => ended));
    const saved = ({ key }: Undo): SavedStep => run.history.steps.get(key) as SavedStep;
    const undos = this.#undos.filter((undo) => saved(undo).end === "succeeded");
    for (const { key, spec } of undos.sort((a, b) => saved(b).seq - saved(a).seq)) {
      // One that fails for good has been logged, and must not hold up the rest.
      await run
        .begin(undoKeyOf(key), nothing, (handle) => startStep(run, handle, spec))
        .catch(nothing);
    }
    run.end({ died: this.#death.error });
  }
}

function nothing(): void {}
