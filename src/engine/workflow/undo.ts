import type { SavedStep } from "../journal/history.ts";
import { type Death, undoKeyOf } from "../journal/records.ts";
import type { Run } from "./run.ts";
import { type StepSpec, startStep } from "./step.ts";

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

  constructor(run: Run, death: Death) {
    this.#run = run;
    this.#death = death;
    this.#undoable = new Set(run.history.undoable);
    run.onIdle = (isBlocked) => {
      if (isBlocked || this.#undos.length === this.#undoable.size) this.begin();
    };
  }

  covers(key: string): boolean {
    return this.#undoable.has(key) && !this.#hasBegun;
  }

  note(undo: Undo): void {
    this.#undos.push(undo);
  }

  begin(): void {
    if (this.#hasBegun) return;
    this.#hasBegun = true;
    const { host, turns } = this.#run;
    const missing = this.#undoable.size - this.#undos.length;
    if (missing > 0) {
      const fields = { jobId: host.job.id, job: host.job.name, queue: host.queue, steps: missing };
      host.deps.log.error(
        "Steps cannot be undone, since the handler no longer reaches them",
        fields,
      );
    }
    turns.dropReserved();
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
