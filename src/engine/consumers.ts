// Tracks the consumers that a mill is running in this process.
import type { CancelListener } from "../producer/outbox/cancel-and-revive.ts";
import { clientClosed } from "../store/client.ts";
import type { HookRunner } from "./hooks.ts";

/** Something in this process that is taking jobs: a drain, or a loop of drains. */
export interface Consumer extends CancelListener {
  /** Stops claiming, and aborts running jobs once `grace` has passed. */
  stop(grace: number): void;
  /** Whether `stop` has been called. */
  readonly isStopping?: boolean;
  /** Told of a queue that this mill has just paused. */
  notePaused?(queue: string): void;
}

/** The consumers that one mill is running. The first to begin runs `onStart`, and the last to end `onShutdown`. */
export class Consumers {
  readonly #hooks: HookRunner;
  readonly #running = new Map<Consumer, Promise<unknown>>();
  #active = 0;
  #isClosing = false;
  #started: Promise<void> = Promise.resolve();
  #stopped: Promise<void> = Promise.resolve();

  constructor(hooks: HookRunner) {
    this.#hooks = hooks;
  }

  [Symbol.iterator](): Iterator<Consumer> {
    return this.#running.keys();
  }

  async run<T>(consumer: Consumer, consume: () => Promise<T>): Promise<T> {
    if (this.#isClosing) throw clientClosed();
    const running = this.#betweenHooks(consume);
    this.#running.set(consumer, running);
    try {
      return await running;
    } finally {
      this.#running.delete(consumer);
    }
  }

  /** Stops them at once, and refuses new ones. One that is already stopping keeps its grace. */
  async close(): Promise<void> {
    this.#isClosing = true;
    // The app may be closing from a listener that runs before ours for the same signal.
    await undefined;
    for (const consumer of this) if (!consumer.isStopping) consumer.stop(0);
    await Promise.allSettled(this.#running.values());
  }

  async #betweenHooks<T>(consume: () => Promise<T>): Promise<T> {
    const hooks = this.#hooks;
    const event = { env: hooks.env };
    if (this.#active++ === 0) {
      this.#started = this.#stopped.then(() =>
        hooks.call("onStart", () => hooks.declared.onStart?.(event)),
      );
    }
    let hasStarted = false;
    try {
      await this.#started;
      hasStarted = true;
      return await consume();
    } finally {
      if (--this.#active === 0 && hasStarted) {
        this.#stopped = hooks.notify("onShutdown", () => hooks.declared.onShutdown?.(event));
        await this.#stopped;
      }
    }
  }
}
