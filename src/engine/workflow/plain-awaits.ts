// A run cannot see a promise that is not a step, so it may be suspended while its handler awaits one.
// When that handler goes on, a reminder wakes the job, and tells the replay to stay awake until its
// own handler has done the same.
import { messageOf } from "../../core/errors.ts";
import { shardOfId } from "../../core/job/id.ts";
import { systemClock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { flushMicrotasks } from "../../core/support/microtasks.ts";
import { type Reminder, reminderLetter } from "../../producer/journal/letters.ts";
import { callStore } from "../../store/retry.ts";
import type { History } from "../journal/history.ts";
import type { MisuseDetector } from "./misuse-detector.ts";
import type { RunHost } from "./run-host.ts";

const LEAST_PATIENCE = 2 * SECOND;
const ACTIONS_PER_LETTER = 1000;

interface Parts {
  host: RunHost;
  history: History;
  misuse: MisuseDetector;
  wake(): void;
}

/**
 * An action is something that a handler does once, named alike on every replay, such as a step's key.
 * Times here are real ones, since a test's clock does not move the handler's own promises.
 */
export class PlainAwaits {
  readonly #run: Parts;
  readonly #startedAt = systemClock.now();
  readonly #seqAtStart: number;
  readonly #timer: EarliestTimer;
  readonly #done = new Set<string>();
  readonly #unsent: string[] = [];
  #isSending = false;

  constructor(run: Parts) {
    this.#run = run;
    this.#seqAtStart = run.history.lastSeq;
    this.#timer = new EarliestTimer(systemClock, () => run.wake());
  }

  /** A job that is replaced or retried keeps its id, but may never get as far again. */
  get #life(): string {
    const { enqueuedAt, revivals = 0 } = this.#run.host.job;
    return `${enqueuedAt} ${revivals}`;
  }

  noteAction(action: string): void {
    this.#done.add(action);
  }

  /**
   * Whether the handler has yet to do what an earlier one did late. It may take another path, so
   * there is an end to this, at which the run is woken.
   */
  expectsAction(): boolean {
    const until = this.#run.history.mailbox.reminders
      .filter((reminder) => this.#isOpen(reminder))
      .reduce((last, { patience }) => Math.max(last, this.#startedAt + patience), 0);
    if (until <= systemClock.now()) return false;
    this.#timer.fireBy(until);
    return true;
  }

  /** Once the run has moved on, only an action that led to a saved step is sure to come again. */
  #isOpen({ life, seq, actions }: Reminder): boolean {
    const isDue = (action: string): boolean =>
      !this.#done.has(action) && (seq >= this.#seqAtStart || this.#run.history.steps.has(action));
    return life === this.#life && actions.some(isDue);
  }

  close(): void {
    this.#timer.clear();
  }

  noteLateAction(action: string): void {
    const { host, history, misuse } = this.#run;
    misuse.noteAliveWhenSuspended();
    // Undoing has begun by now, and takes no more steps.
    if (history.death) return;
    this.#unsent.push(action);
    if (this.#isSending) return;
    this.#isSending = true;
    const sending = host.deps.client.keepOpen(() => this.#sendAll());
    host.keepDrainingUntil(sending.catch((error) => misuse.noteNotWoken(messageOf(error))));
  }

  async #sendAll(): Promise<void> {
    const { host, history } = this.#run;
    const { client, waker } = host.deps;
    const queue = shardOfId(host.job.id);
    try {
      await flushMicrotasks();
      while (this.#unsent.length > 0) {
        const letter = reminderLetter(host.job.id, {
          life: this.#life,
          seq: history.lastSeq,
          actions: this.#unsent.splice(0, ACTIONS_PER_LETTER),
          // Each reminder at least doubles the wait, so the job's timeout ends any series of them.
          patience: Math.max(LEAST_PATIENCE, 2 * (systemClock.now() - this.#startedAt)),
        });
        // Not `client.call`, which refuses as soon as the mill begins to close.
        const { hasReady } = await callStore(client.clock, () =>
          client.store.deliver({ queue, letters: [letter], onlyLive: true }),
        );
        if (hasReady) await waker.wake(queue);
      }
    } finally {
      this.#isSending = false;
    }
  }
}
