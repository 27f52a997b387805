import { messageOf } from "../errors.ts";
import { catchRejection } from "../rejections.ts";
import { inCleanContext } from "./async-context.ts";
import type { Logger } from "./log.ts";

type Listener = ((event: Event) => unknown) | { handleEvent(event: Event): unknown };

/**
 * An `AbortController` for a signal that the app's code is given. What one of its listeners throws is
 * logged, where Node would end the process.
 */
export class GuardedAbort {
  readonly #controller = new AbortController();
  readonly #guards = new WeakMap<Listener, Listener>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
    const { signal } = this;
    for (const name of ["addEventListener", "removeEventListener"] as const) {
      const method = signal[name];
      const value = (...[type, listener, ...rest]: unknown[]): unknown =>
        Reflect.apply(method, signal, [type, this.#guardOf(listener as Listener), ...rest]);
      Object.defineProperty(signal, name, { value, configurable: true, writable: true });
    }
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  abort(reason: unknown): void {
    // Listeners would otherwise see the context of whoever cancelled the job.
    this.#safely(() => inCleanContext(() => this.#controller.abort(reason)));
  }

  #guardOf(listener: Listener): Listener {
    if (Object(listener) !== listener) return listener;
    const guard =
      this.#guards.get(listener) ??
      ((event: Event): void =>
        this.#safely(() =>
          typeof listener === "function"
            ? listener.call(this.signal, event)
            : listener.handleEvent(event),
        ));
    this.#guards.set(listener, guard);
    return guard;
  }

  #safely(work: () => unknown): void {
    const report = (error: unknown): void =>
      this.#log.error("A listener on an abort signal failed", { error: messageOf(error) });
    try {
      catchRejection(work(), report);
    } catch (error) {
      catchRejection(error);
      report(error);
    }
  }
}
