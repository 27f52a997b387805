import { newAsyncValue } from "../../core/support/async-context.ts";

/** One attempt of a step. */
export interface StepScope {
  readonly key: string;
  readonly attempt: number;
  /** Its function may still be running, as after a timeout. */
  isOver: boolean;
  hasReturned: boolean;
}

const inside = newAsyncValue<{ owner: StepScopes; scope: StepScope }>();

/** Tells which of a run's steps the calling code is in. */
export class StepScopes {
  readonly #open = new Set<StepScope>();
  readonly #isHandlersTurn: () => boolean;

  constructor(isHandlersTurn: () => boolean) {
    this.#isHandlersTurn = isHandlersTurn;
  }

  run<T>(scope: StepScope, work: () => T): T {
    this.#open.add(scope);
    return inside ? inside.run({ owner: this, scope }, work) : work();
  }

  end(scope: StepScope): void {
    scope.isOver = true;
    this.#open.delete(scope);
  }

  /**
   * A connection's callbacks run in the context where it was opened, which may be an earlier step's,
   * the handler's or none. They are put down to the step that is running.
   */
  current(onUnsure?: () => void): StepScope | undefined {
    const found = inside?.getStore();
    const own = found?.owner === this ? found.scope : undefined;
    if (own && !own.hasReturned) return own;
    if (inside && !own && this.#isHandlersTurn()) return undefined;
    if (this.#open.size > 1) onUnsure?.();
    const [first = own] = this.#open;
    return first;
  }
}
