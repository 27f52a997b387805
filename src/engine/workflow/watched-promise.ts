import { MillraceError } from "../../core/errors.ts";

/**
 * A promise that reports when it is first awaited. A run is suspended only for waits that it
 * awaits.
 */
export class WatchedPromise<T> extends Promise<T> {
  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  onAwaited: (() => void) | undefined;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.onAwaited?.();
    this.onAwaited = undefined;
    return super.then(onFulfilled, onRejected);
  }

  toJSON(): never {
    throw new MillraceError(
      "invalid_value",
      "A value holds a step that was not awaited. Await it first.",
    );
  }

  /** The handler may await this only later, and until then a rejection would end the process. */
  markHandled(): void {
    void super.then(undefined, () => {});
  }
}
