// The budget and flags that a drain's parts share.
import type { Clock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import { Sleeper } from "../../core/support/sleeper.ts";
import type { UnsavedWork } from "../../store/retry.ts";
import type { QueueSettings } from "../queue-settings.ts";
import type { Budget } from "./budget.ts";
import type { HostSettings } from "./options.ts";

const LEAST_PATIENCE = 30 * SECOND;

/** What the parts of one drain share. They change it and call `wake`, and the drain's loop does the rest. */
export class DrainState {
  readonly shard: string;
  readonly settings: QueueSettings;
  readonly host: HostSettings;
  budget: Budget;
  isStopping = false;
  storeCalls = 0;
  /** When a call to the store last failed. */
  faultAt = -Infinity;
  /** Lets the loop notice a `wake` that came while it was running, as from a handler that it started. */
  wasWoken = false;
  /** The loop sleeps on this. */
  readonly sleeper: Sleeper;
  /** Resolve the `ctx.progress()` calls that no store call has carried yet. */
  readonly progressWaiters: (() => void)[] = [];
  /** Work that has outlived its job's attempt, and that the drain must see to its end. */
  lateWork = 0;

  constructor(start: Pick<DrainState, "shard" | "settings" | "host" | "budget">, clock: Clock) {
    this.shard = start.shard;
    this.settings = start.settings;
    this.host = start.host;
    this.budget = start.budget;
    this.sleeper = new Sleeper(clock);
  }

  /**
   * How long to retry a write through an outage. Giving up means doing the work twice, so this is at
   * least a lease. A lease can be hours, which is too long for a drain that has been told to stop.
   */
  get patience(): number {
    return Math.max(this.isStopping ? 0 : this.settings.lease, LEAST_PATIENCE);
  }

  /** A store that is full or read-only is waited for until the drain has a reason to end. */
  unsaved(kind: UnsavedWork["kind"], now: number): UnsavedWork {
    const { budget, patience } = this;
    const ifEnding = now < budget.hostEndsAt ? LEAST_PATIENCE : -1;
    const isEnding = this.isStopping || budget.isSpent(now);
    return { kind, patience, patienceIfUnwritable: isEnding ? ifEnding : Infinity };
  }

  wake(): void {
    this.wasWoken = true;
    this.sleeper.wake();
  }

  stayOpenUntil(working: Promise<void>): void {
    this.lateWork++;
    void working.then(() => {
      this.lateWork--;
      this.wake();
    });
  }

  countCalls(calls: number): void {
    this.storeCalls += calls;
    this.budget.callsLeft -= calls;
  }

  /** Resolves once a store call has carried the progress noted so far. */
  progressSent(): Promise<void> {
    this.wake();
    // With no call to spare, progress goes with the next renewal or outcome.
    if (!this.budget.hasSpareCalls) return Promise.resolve();
    return new Promise((resolve) => this.progressWaiters.push(resolve));
  }
}
