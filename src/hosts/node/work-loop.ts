import { hostname } from "node:os";
import process from "node:process";
import { isMillraceError } from "../../core/errors.ts";
import { shardOfId } from "../../core/job/id.ts";
import { DEFAULT_QUEUE } from "../../core/job/names.ts";
import { SECOND } from "../../core/support/duration.ts";
import { Sleeper } from "../../core/support/sleeper.ts";
import type { Consumer } from "../../engine/consumers.ts";
import { Drain, type DrainDeps } from "../../engine/drain/drain.ts";
import { prune, sweep } from "../../engine/sweep/sweep.ts";
import { isBeyondRetrying } from "../../store/retry.ts";
import type { ServedQueues } from "../served-queues.ts";
import { CancelWatch } from "./cancel-watch.ts";
import { StoreSubscription } from "./subscription.ts";
import { WriteGate } from "./write-gate.ts";

interface WorkSettings {
  served: ServedQueues;
  /** By default it depends on whether the store is telling us of new jobs. */
  poll: number | undefined;
  sweepEvery: number;
}

const POLL = 500;
const POLL_WHILE_LISTENING = 5 * SECOND;
// Wakes the loops that depend on the subscription. No queue can have this name.
const SUBSCRIPTION = "~subscription";

/** Hosts drains in a long-lived process: one after another for each queue, and sweeps beside them. */
export class WorkLoop implements Consumer {
  readonly #deps: DrainDeps;
  readonly #settings: WorkSettings;
  readonly #drains = new Map<string, Drain>();
  readonly #cancels: CancelWatch;
  readonly #sleepers = new Set<Sleeper>();
  readonly #subscription: StoreSubscription;
  #isStopping = false;

  constructor(deps: DrainDeps, settings: WorkSettings) {
    this.#deps = deps;
    this.#settings = settings;
    this.#cancels = new CancelWatch(deps.client);
    const wake = (queue: string): void => deps.waker.wakeHere(queue);
    this.#subscription = new StoreSubscription(deps, {
      onWake: wake,
      onCancel: (id) => this.#drains.get(deps.client.storedName(shardOfId(id)))?.checkLeases(id),
      onChange: () => [...settings.served.names, SUBSCRIPTION].forEach(wake),
    });
  }

  get #poll(): number {
    return this.#settings.poll ?? (this.#subscription.isLive ? POLL_WHILE_LISTENING : POLL);
  }

  run(): Promise<void> {
    return this.#deps.consumers.run(this, async () => {
      // Fails at once on a store that cannot be opened, instead of logging the same fault for ever.
      await this.#deps.client.call((store) => store.queues());
      const ends = await Promise.allSettled([
        ...this.#settings.served.names.map((queue) =>
          this.#repeat(
            this.#gated(() => this.#drain(queue), queue),
            queue,
          ),
        ),
        this.#settings.served.mayAdoptFlows &&
          this.#repeat(
            this.#gated(() => this.#drainFlows(), DEFAULT_QUEUE),
            DEFAULT_QUEUE,
          ),
        this.#repeat(this.#sweeping()),
        this.#repeat(async () => this.#subscription.keepUp(), SUBSCRIPTION),
        this.#repeat(() => this.#pollStore(), SUBSCRIPTION),
      ]);
      await this.#subscription.close();
      for (const end of ends) if (end.status === "rejected") throw end.reason;
    });
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  stop(grace: number): void {
    this.#isStopping = true;
    for (const drain of this.#drains.values()) drain.stop(grace);
    for (const sleeper of this.#sleepers) sleeper.wake();
  }

  #gated(step: () => Promise<number>, queue: string = DEFAULT_QUEUE): () => Promise<number> {
    const { lease } = this.#deps.queues.settingsFor(queue);
    const gate = new WriteGate(this.#deps.client, { queue, lease });
    return () => gate.pass(step);
  }

  async #drain(queue: string): Promise<number> {
    if (this.#isStopping) return 0;
    const drain = new Drain(this.#deps, queue, {}, { consumerId: `${hostname()}:${process.pid}` });
    this.#drains.set(queue, drain);
    try {
      const { nextDueIn } = await drain.run();
      return Math.min(Math.max(nextDueIn ?? Infinity, 1), this.#poll);
    } finally {
      this.#drains.delete(queue);
    }
  }

  async #drainFlows(): Promise<number> {
    return (await this.#settings.served.adoptsFlows())
      ? this.#drain(DEFAULT_QUEUE)
      : POLL_WHILE_LISTENING;
  }

  async #pollStore(): Promise<number> {
    for (const drain of this.#drains.values()) drain.lookAgain();
    if (!this.#subscription.isLive) {
      await Promise.all(Array.from(this.#drains, (each) => this.#cancels.check(...each)));
    }
    return this.#poll;
  }

  /** While sweeps are held back, finished jobs are still deleted, or a full store would stay full. */
  #sweeping(): () => Promise<number> {
    const { clock, client } = this.#deps;
    let prunesFrom = 0;
    let hasSwept = false;
    const sweepIfSafe = this.#gated(async () => {
      // A sweep would take back the jobs that are waiting to store their work.
      if ([...this.#drains.values()].some((drain) => drain.mayHaveLapsedLeases)) return POLL;
      hasSwept = true;
      return this.#sweep();
    }, this.#settings.served.names[0]);
    return async () => {
      hasSwept = false;
      try {
        return await sweepIfSafe();
      } finally {
        if (!hasSwept && client.store.prune && clock.now() >= prunesFrom) {
          const { more } = await prune(this.#deps).catch(() => ({ more: false }));
          prunesFrom = more ? 0 : clock.now() + this.#settings.sweepEvery;
        }
      }
    };
  }

  async #sweep(): Promise<number> {
    const { more } = await sweep(this.#deps, {});
    await this.#settings.served.warnOfOthers();
    return more ? POLL : this.#settings.sweepEvery;
  }

  /** Runs `step` until stopped, pausing for as long as it returns or until `queue` is woken. */
  async #repeat(step: () => Promise<number>, queue?: string): Promise<void> {
    const { clock, waker } = this.#deps;
    const sleeper = new Sleeper(clock);
    let wasWoken = false;
    const onWake = (woken: string): void => {
      if (woken !== queue) return;
      wasWoken = true;
      sleeper.wake();
    };
    this.#sleepers.add(sleeper);
    waker.listeners.add(onWake);
    try {
      while (!this.#isStopping) {
        wasWoken = false;
        const pause = await step().catch((error: unknown) => this.#pauseAfter(error, queue));
        if (!wasWoken && !this.#isStopping) await sleeper.until(clock.now() + pause);
        sleeper.dispose();
      }
    } finally {
      waker.listeners.delete(onWake);
    }
  }

  #pauseAfter(error: unknown, queue: string | undefined): number {
    if (!isMillraceError(error) || isBeyondRetrying(error)) {
      this.stop(0);
      throw error;
    }
    this.#deps.reportError(error, queue);
    return SECOND;
  }
}
