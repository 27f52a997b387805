import { newAsyncValue } from "../../core/support/async-context.ts";

/** One attempt of a step. */
export interface StepScope {
  readonly key: string;
  readonly attempt: number;
  /** Its function may still be running, as after a timeout. */
  isOver: boolean;
}

const inside = newAsyncValue<{ owner: StepScopes; scope: StepScope }>();

/** Tells which of a run's steps the calling code is in. */
export class StepScopes {
  /** Kept only on a host with no `AsyncLocalStorage`. */
  #open: StepScope[] = [];
  readonly #onUnsure: () => void;

  constructor(onUnsure: () => void) {
    this.#onUnsure = onUnsure;
  }

  run<T>(scope: StepScope, work: () => T): T {
    if (inside) return inside.run({ owner: this, scope }, work);
    this.#open = [...this.#open.filter(({ isOver }) => !isOver), scope];
    return work();
  }

  current(): StepScope | undefined {
    const found = inside?.getStore();
    if (found?.owner === this) return found.scope;
    const open = this.#open.filter(({ isOver }) => !isOver);
    if (open.length > 1) this.#onUnsure();
    return open[0];
  }
}
