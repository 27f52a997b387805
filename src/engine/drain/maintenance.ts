// Fires due schedules and delivers the outbox, during a drain.

import type { MillraceError } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import type { Clock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import { flushOutbox } from "../../producer/outbox/flush.ts";
import type { DueTimes } from "../../store/queue.ts";
import type { MillOutboxDeps } from "../outbox-deps.ts";
import { type FiringDeps, fireSchedules } from "../schedule/firing.ts";
import type { DeclaredSubscriptions } from "../topics/declared.ts";

export interface MaintenanceDeps extends FiringDeps, MillOutboxDeps {
  clock: Clock;
  declaredSubscriptions: DeclaredSubscriptions;
}

const PAUSE_AFTER_FAULT = 5 * SECOND;

/** What a drain does for its queue beside running jobs: firing schedules, and emptying the outbox. */
export class Maintenance {
  readonly #deps: MaintenanceDeps;
  readonly #shard: string;
  /** These three are on this host's clock. */
  #scheduleAt = Infinity;
  #outboxAt = Infinity;
  #retryAt = 0;
  /** A save has just added to the outbox, which a claim already in flight may not have seen. */
  #isOutboxExpected = false;

  constructor(deps: MaintenanceDeps, shard: string) {
    this.#deps = deps;
    this.#shard = shard;
  }

  get dueAt(): number {
    return Math.max(this.#retryAt, Math.min(this.#scheduleAt, this.#outboxAt));
  }

  expectOutbox(): void {
    this.#isOutboxExpected = true;
    this.#outboxAt = this.#deps.clock.now();
  }

  note({ nextScheduleAt, hasOutbox, now: storeNow }: DueTimes, now: number): void {
    this.#scheduleAt = now + (nextScheduleAt ?? Infinity) - storeNow;
    this.#outboxAt = hasOutbox || this.#isOutboxExpected ? now : Infinity;
  }

  /** Does a bounded share, and returns how many store calls that took. The next claim says if more is left. */
  async run(now: number): Promise<number> {
    const [deps, shard] = [this.#deps, this.#shard];
    const [hasSchedules, hasOutbox] = [this.#scheduleAt <= now, this.#outboxAt <= now];
    this.#isOutboxExpected = false;
    const rounds = await Promise.allSettled([
      hasSchedules && fireSchedules(deps, shard, { isConsumer: true }),
      hasOutbox && flushOutbox(deps, shard),
    ]);
    for (const round of rounds) {
      if (round.status === "fulfilled") continue;
      this.#retryAt = deps.clock.now() + PAUSE_AFTER_FAULT;
      deps.reportError(round.reason as MillraceError, queueOfShard(shard));
    }
    this.#scheduleAt = Infinity;
    if (!this.#isOutboxExpected) this.#outboxAt = Infinity;
    const flushed = rounds[1].status === "fulfilled" ? rounds[1].value : { storeCalls: 1 };
    // Firing is a read and a write.
    return (hasSchedules ? 2 : 0) + (flushed ? flushed.storeCalls : 0);
  }
}
