// On Workers, only six calls of one invocation may await an answer at once, and the rest wait in line.
// Six handlers in slow fetches would hold up the renewal of their own leases.
import type { JobSpec } from "../../core/job/spec.ts";
import { show } from "../../core/support/check.ts";
import { type Clock, systemClock } from "../../core/support/clock.ts";
import { formatDuration, MINUTE } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import { isOnWorkers } from "../../core/support/platform.ts";
import type { QueueSettings } from "../queue-settings.ts";

// The sixth is for the store.
const FOR_HANDLERS = 5;
// Drains poll for a slot. A mill may be shared by requests, and one may not resume another's code.
const POLL = 25;

/** One drain's slots. */
export interface ConnectionUser {
  readonly settings: QueueSettings;
  readonly inUse: number;
}

// A consumer object makes a mill for each drain, and would repeat itself at every alarm.
const warnedOf = new Set<string>();

/** Shares five slots among a mill's drains. Those with a `concurrency` of their own keep it. */
export class SharedConnections {
  readonly #specs: ReadonlyMap<string, JobSpec>;
  readonly #log: Logger;
  /** With when each is taken for gone: a drain never ends if its request is cancelled. */
  readonly #users = new Map<ConnectionUser, number>();

  constructor(specs: ReadonlyMap<string, JobSpec>, log: Logger) {
    this.#specs = specs;
    this.#log = log;
  }

  join(user: ConnectionUser, now: number): void {
    this.#noteAlive(user, now);
    const { reserved, sharers, shared } = this.#tally();
    const atOnce = reserved + Math.max(shared, Math.min(sharers, 1));
    if (atOnce <= FOR_HANDLERS) return;
    for (const { settings } of this.#users.keys()) this.#warnIfUnsafe(settings, atOnce);
  }

  leave(user: ConnectionUser): void {
    this.#users.delete(user);
  }

  /** How many more slots it may fill. No drain gets more than an even share. */
  freeFor({ settings, inUse }: ConnectionUser): number {
    if (settings.isConcurrencyChosen) return Infinity;
    const { reserved, sharers, shared } = this.#tally();
    // With nothing left, leases are at risk anyway, and starving these drains would not help.
    const room = reserved < FOR_HANDLERS ? FOR_HANDLERS - reserved : FOR_HANDLERS;
    return Math.max(0, Math.min(room - shared, Math.ceil(room / Math.max(sharers, 1)) - inUse));
  }

  isCrowdedOut(user: ConnectionUser): boolean {
    return this.#users.size > 1 && this.freeFor(user) === 0;
  }

  /** Called before a drain sleeps, which also shows that it is alive. */
  nextCheckAt(user: ConnectionUser, now: number): number {
    this.#noteAlive(user, now);
    return this.isCrowdedOut(user) ? now + POLL : Infinity;
  }

  #noteAlive(user: ConnectionUser, now: number): void {
    this.#users.set(user, now + Math.max(user.settings.lease, MINUTE));
    for (const [other, goneAt] of this.#users) if (now > goneAt) this.#users.delete(other);
  }

  #tally(): { reserved: number; sharers: number; shared: number } {
    const tally = { reserved: 0, sharers: 0, shared: 0 };
    for (const { settings, inUse } of this.#users.keys()) {
      if (settings.isConcurrencyChosen) {
        tally.reserved += settings.concurrency;
      } else {
        tally.sharers++;
        tally.shared += inUse;
      }
    }
    return tally;
  }

  /** A renewal is sent with two thirds of the lease left, and waits at most for jobs to time out. */
  #warnIfUnsafe({ queue, lease, isConcurrencyChosen }: QueueSettings, atOnce: number): void {
    if (!isConcurrencyChosen || warnedOf.has(queue)) return;
    const all = [...this.#specs.values()];
    const own = all.filter((spec) => spec.queue === queue);
    const longest = Math.max(0, ...(own.length > 0 ? own : all).map(({ timeout }) => timeout));
    if (longest <= (lease * 2) / 3) return;
    warnedOf.add(queue);
    this.#log.warn(
      `With the concurrency of queue ${show(queue)}, ${atOnce} jobs may run in one invocation, but ` +
        "Workers allows it six connections. If six jobs await slow fetches, leases cannot be renewed " +
        `and jobs run twice. Keep to ${FOR_HANDLERS} in all and raise consumers, or make the lease ` +
        `${formatDuration(Math.ceil(longest * 1.5))}, or shorten the jobs' timeout.`,
      { queue },
    );
  }
}

/** A mill on a clock of its own is in a test, and behaves alike on every platform. */
export function sharedConnectionsFor(
  clock: Clock,
  specs: ReadonlyMap<string, JobSpec>,
  log: Logger,
): SharedConnections | undefined {
  return clock === systemClock && isOnWorkers() ? new SharedConnections(specs, log) : undefined;
}
