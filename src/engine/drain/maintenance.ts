import type { MillraceError } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { NextDue } from "../../store/queue.ts";
import type { Runtime } from "../consumers.ts";
import { flushOutbox } from "../outbox/flush.ts";
import { fireSchedules } from "../schedule/firing.ts";

const PAUSE_AFTER_FAULT = 5 * SECOND;

/** What a drain does for its queue beside running jobs: firing schedules, and emptying the outbox. */
export class Chores {
  isUnderWay = false;
  hasBegun = false;
  /** Only a claim says when they are next due, so one must be sent even if it has no room for a job. */
  needsNews = false;
  readonly #onDone: (storeCalls: number) => void;
  readonly #runtime: Runtime;
  readonly #shard: string;
  /** These three are on this host's clock. */
  #scheduleAt = Infinity;
  #outboxAt = Infinity;
  #retryAt = 0;
  /** A claim that was already under way may not know of it. */
  #isOutboxExpected = false;

  constructor(runtime: Runtime, shard: string, onDone: (storeCalls: number) => void) {
    this.#onDone = onDone;
    this.#runtime = runtime;
    this.#shard = shard;
  }

  get dueAt(): number {
    return Math.max(this.#retryAt, Math.min(this.#scheduleAt, this.#outboxAt));
  }

  expectOutbox(): void {
    this.#isOutboxExpected = true;
    this.#outboxAt = this.#runtime.clock.now();
  }

  note({ nextScheduleAt, hasOutbox, now: storeNow }: NextDue, now: number): void {
    this.needsNews = false;
    this.#scheduleAt = now + (nextScheduleAt ?? Infinity) - storeNow;
    this.#outboxAt = hasOutbox || this.#isOutboxExpected ? now : Infinity;
  }

  /** Does a bounded share, and the next claim says whether more is left. */
  async run(now: number): Promise<void> {
    const [runtime, shard] = [this.#runtime, this.#shard];
    const [hasSchedules, hasOutbox] = [this.#scheduleAt <= now, this.#outboxAt <= now];
    this.isUnderWay = true;
    this.hasBegun = true;
    this.#isOutboxExpected = false;
    const rounds = await Promise.allSettled([
      hasSchedules && fireSchedules(runtime, shard, { isConsumer: true }),
      hasOutbox && flushOutbox(runtime, shard),
    ]);
    for (const round of rounds) {
      if (round.status === "fulfilled") continue;
      this.#retryAt = runtime.clock.now() + PAUSE_AFTER_FAULT;
      runtime.reportError(round.reason as MillraceError, queueOfShard(shard));
    }
    this.#scheduleAt = Infinity;
    if (!this.#isOutboxExpected) this.#outboxAt = Infinity;
    this.isUnderWay = false;
    this.needsNews = true;
    const flushed = rounds[1].status === "fulfilled" ? rounds[1].value : { storeCalls: 1 };
    // Firing is a read and a write.
    this.#onDone((hasSchedules ? 2 : 0) + (flushed ? flushed.storeCalls : 0));
  }
}
