import { audited } from "../admin/audit/store.ts";
import { type Trail, trailFor } from "../admin/audit/trail.ts";
import { type MillraceOptions, type ResolvedConfig, resolveConfig } from "../config.ts";
import { MillraceError, messageOf } from "../core/errors.ts";
import { queueOfShard } from "../core/job/shards.ts";
import type { JobSpec } from "../core/job/spec.ts";
import { within } from "../core/support/clock.ts";
import { Connection, clientClosed } from "../producer/options.ts";
import { RELAY_QUEUE } from "../producer/publish.ts";
import type { Store } from "../store/store.ts";
import { flowSpec } from "./flow/flow-job.ts";
import { type QueueSettings, resolveQueue } from "./queue-settings.ts";
import { relaySpec } from "./topics.ts";
import { Feeds } from "./watch/feeds.ts";
import { News } from "./watch/notifier.ts";

/** Something in this process that is taking jobs: a drain, or a loop of drains. */
export interface Consumer {
  /** Stops claiming, and aborts running jobs once `grace` has passed. */
  stop(grace: number): void;
  /** Told of jobs that this mill has just cancelled. */
  noteCancelled?(ids: readonly string[]): void;
  /** Told of a queue that this mill has just paused. */
  notePaused?(queue: string): void;
  /** The most leases that any job it holds has lost. */
  mostLostLeases?(): number;
}

const HOOK_TIME_LIMIT = 10_000;

/** The state behind one mill: a connection, the configuration, and whatever is consuming. */
export class Runtime extends Connection {
  readonly config: ResolvedConfig;
  readonly env: unknown;
  readonly trail: Trail | undefined;
  readonly consumers = new Map<Consumer, Promise<unknown>>();
  readonly news: News = new News(this);
  readonly feeds: Feeds = new Feeds(this);
  hasStartedFlows = false;
  /** Those made through `call`, less their repeats. */
  storeCalls = 0;
  #builtIn: Map<string, JobSpec> | undefined;
  #active = 0;
  #isClosing = false;
  #started: Promise<void> = Promise.resolve();
  #stopped: Promise<void> = Promise.resolve();

  constructor(options: MillraceOptions) {
    super(options);
    this.config = resolveConfig(options);
    this.env = options.env;
    if (!this.config.audit) return;
    this.trail = trailFor(this, this.config.audit);
    this.store = audited(this.store, this.trail);
  }

  /** One of the mill's own jobs, or a built-in one. */
  specOf(name: string): JobSpec | undefined {
    const own = this.config.specs.get(name);
    if (own) return own;
    this.#builtIn ??= new Map([relaySpec(this), flowSpec()].map((spec) => [spec.name, spec]));
    return this.#builtIn.get(name);
  }

  settingsFor(shard: string): QueueSettings {
    const queue = queueOfShard(shard);
    // Events that share a key are passed on in order.
    const usual = queue === RELAY_QUEUE ? { perKey: 1 } : {};
    return this.config.queues.get(queue) ?? resolveQueue(queue, usual);
  }

  /** Where the store keeps a shard's jobs. An imported job's id may name a shard that it does not have. */
  placeOf(shard: string): string {
    return this.store.usesShards ? shard : queueOfShard(shard);
  }

  override wake(shard: string, delay = 0, ...cancelled: [id?: string]): Promise<void> {
    return super.wake(this.placeOf(shard), delay, ...cancelled);
  }

  /** Runs a consumer. The first to begin runs `onStart`, and the last to end runs `onShutdown`. */
  async consume<T>(consumer: Consumer, run: () => Promise<T>): Promise<T> {
    if (this.#isClosing) throw clientClosed();
    const running = this.#betweenHooks(run);
    this.consumers.set(consumer, running);
    try {
      return await running;
    } finally {
      this.consumers.delete(consumer);
    }
  }

  async #betweenHooks<T>(run: () => Promise<T>): Promise<T> {
    const { hooks } = this.config;
    const event = { env: this.env };
    if (this.#active++ === 0) {
      this.#started = this.#stopped.then(() =>
        this.callHook("onStart", () => hooks.onStart?.(event)),
      );
    }
    let hasStarted = false;
    try {
      await this.#started;
      hasStarted = true;
      return await run();
    } finally {
      if (--this.#active === 0 && hasStarted) {
        this.#stopped = this.notify("onShutdown", () => hooks.onShutdown?.(event));
        await this.#stopped;
      }
    }
  }

  /** Calls a hook whose failure is reported and changes nothing else. */
  notify(name: string, hook: () => unknown): Promise<void> {
    return this.callHook(name, hook).catch((error: MillraceError) => {
      if (name === "onError") super.reportError(error);
      else this.reportError(error);
    });
  }

  async callHook(name: string, hook: () => unknown, timeLimit = HOOK_TIME_LIMIT): Promise<void> {
    try {
      const returned = hook();
      if (returned === undefined) return;
      await within(this.clock, timeLimit, returned, () => {
        throw new Error(`it was still running after ${timeLimit / 1000} s`);
      });
    } catch (cause) {
      const message = `The ${name} hook failed: ${messageOf(cause)}`;
      throw new MillraceError("hook_failed", message, { cause });
    }
  }

  override call<T>(operation: (store: Store) => Promise<T>): Promise<T> {
    this.storeCalls++;
    return super.call(operation);
  }

  override reportError(error: MillraceError, queue?: string): void {
    super.reportError(error, queue);
    void this.notify("onError", () => this.config.hooks.onError?.(error));
  }

  override async close(): Promise<void> {
    this.#isClosing = true;
    for (const consumer of this.consumers.keys()) consumer.stop(0);
    // Handlers and hooks may still use the mill while they wind down.
    await Promise.allSettled(this.consumers.values());
    await super.close();
  }
}
