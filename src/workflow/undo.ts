import type { SavedStep } from "./history.ts";
import { type Death, undoKeyOf } from "./records.ts";
import type { Run } from "./run.ts";
import { type StepSpec, startStep } from "./step.ts";

/**
 * The last attempts of a run that has died. Its handler is replayed only to get hold of the undo
 * functions. Once it can go no further they run as steps, for the last step to have ended first.
 */
export class Undoing {
  readonly #run: Run;
  readonly #death: Death;
  readonly #undos: { key: string; seq: number; spec: StepSpec }[] = [];
  #hasBegun = false;

  constructor(run: Run, death: Death) {
    this.#run = run;
    this.#death = death;
    const { undoable } = run.history;
    run.onStill = (isBlocked) => {
      if (isBlocked || this.#undos.length === undoable) this.begin();
    };
  }

  note(key: string, { seq }: SavedStep, spec: StepSpec): void {
    this.#undos.push({ key, seq, spec });
  }

  begin(): void {
    if (this.#hasBegun) return;
    this.#hasBegun = true;
    const { desk, history } = this.#run;
    const missing = history.undoable - this.#undos.length;
    if (missing > 0) {
      const fields = { jobId: desk.job.id, job: desk.job.name, queue: desk.queue, steps: missing };
      desk.runtime.log.error(
        "Steps cannot be undone, since the handler no longer reaches them",
        fields,
      );
    }
    void this.#undoAll();
  }

  async #undoAll(): Promise<void> {
    const run = this.#run;
    for (const { key, spec } of this.#undos.toSorted((a, b) => b.seq - a.seq)) {
      // One that fails for good has been logged, and must not hold up the rest.
      await run.begin(undoKeyOf(key), nothing, (slot) => startStep(run, slot, spec)).catch(nothing);
    }
    run.end({ died: this.#death.error });
  }
}

function nothing(): void {}
