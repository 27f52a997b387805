// Paces the writes to held jobs that another transaction has locked, such as one that replaces them.
import { MillraceError } from "../../core/errors.ts";
import { type Clock, sleep, systemClock } from "../../core/support/clock.ts";
import type { ReportError } from "../../core/support/log.ts";
import type { DrainState } from "./state.ts";

const FIRST_PAUSE = 5;
const LONGEST_PAUSE = 500;

interface Wait {
  since: number;
  tries: number;
  paused?: Promise<void>;
}

export class LockWaits {
  readonly #state: DrainState;
  readonly #clock: Clock;
  readonly #reportError: ReportError;
  /** By the job or the save that is waiting. */
  readonly #waits = new WeakMap<object, Wait>();

  constructor(deps: { clock: Clock; reportError: ReportError }, state: DrainState) {
    this.#state = state;
    this.#clock = deps.clock;
    this.#reportError = deps.reportError;
  }

  /** Resolves to `true` when it is time to try again, or at once to `false` if the drain must give up. */
  async pause(waiter: object): Promise<boolean> {
    const { patience, budget } = this.#state;
    const now = this.#clock.now();
    const wait = this.#waits.get(waiter) ?? { since: now, tries: 0 };
    this.#waits.set(waiter, wait);
    if (now - wait.since > patience || now >= budget.hostEndsAt) return false;
    // Locks are held in real time, whatever a test's clock says.
    wait.paused ??= sleep(systemClock, Math.min(FIRST_PAUSE * 2 ** wait.tries++, LONGEST_PAUSE));
    await wait.paused;
    wait.paused = undefined;
    return true;
  }

  end(waiter: object): void {
    this.#waits.delete(waiter);
  }

  reportGivingUp(id: string): void {
    const message =
      `Job ${id} is locked by a transaction that has stayed open, such as one that replaced it. ` +
      "Its work could not be stored, so it will run again.";
    this.#reportError(new MillraceError("store_unavailable", message), this.#state.settings.queue);
  }
}
