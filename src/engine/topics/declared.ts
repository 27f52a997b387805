// Syncs the subscriptions declared in code to the store.

import type { JobSpec } from "../../core/job/spec.ts";
import { MINUTE } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import type { Subscription, SubscriptionRecord } from "../../store/subscriptions.ts";
import type { MillCancelDeps } from "../outbox-deps.ts";
import { cancelHeld, hasHeld, wakeHeld } from "./held-events.ts";
import { changeSubscriptions, readSubscriptions } from "./storage.ts";
import {
  declared,
  hasLapsed,
  identify,
  isAbandoned,
  isDropped,
  mayHaveMoved,
  subscriptionsOf,
  withStatus,
} from "./subscription.ts";

interface DeclaredDeps extends MillCancelDeps {
  specs: ReadonlyMap<string, JobSpec>;
  log: Logger;
}

interface Declared {
  /** As now stored. */
  own: SubscriptionRecord[];
  others: SubscriptionRecord[];
  now: number;
}

/** How often a consumer checks on its subscriptions, between sweeps. */
export const DECLARE_EVERY = MINUTE;
// Each takes a store call. The rest wake by their own timers.
const MOST_WOKEN = 200;
// What it usually takes to look for one subscription's held events, and to cancel them.
const CALLS_TO_CHECK = 3;
const CALLS_TO_END = 4;

/** How many subscriptions a quarter of the calls can deal with. The rest wait for the next sync. */
function shareOf(maxStoreCalls: number, callsForEach: number): number {
  return Math.max(1, Math.floor(maxStoreCalls / 4 / callsForEach));
}

/** Keeps the store's subscriptions in step with the `topics` of a mill's jobs. */
export class DeclaredSubscriptions {
  readonly #deps: DeclaredDeps;
  #all: readonly Subscription[] | undefined;
  #declaring: Promise<unknown> | undefined;
  /** On this host's clock. */
  #declaredAt = -Infinity;

  constructor(deps: DeclaredDeps) {
    this.#deps = deps;
  }

  get all(): readonly Subscription[] {
    this.#all ??= subscriptionsOf(this.#deps.specs);
    return this.#all;
  }

  /** For a sweep: declares this mill's, and disputes or ends those that seem to have left the code. */
  async sync(maxStoreCalls: number): Promise<void> {
    const { client } = this.#deps;
    if (!client.store.subscriptions) return;
    await this.#review(await this.#declare(maxStoreCalls), maxStoreCalls);
  }

  /** For a drain: declares this mill's, unless it has done so lately. */
  async declareIfDue(maxStoreCalls = Infinity): Promise<void> {
    const { store, clock } = this.#deps.client;
    if (!store.subscriptions || clock.now() - this.#declaredAt < DECLARE_EVERY) return;
    if (this.all.length === 0) return;
    this.#declaring ??= this.#declare(maxStoreCalls).finally(() => {
      this.#declaring = undefined;
    });
    await this.#declaring;
  }

  async #declare(maxStoreCalls: number): Promise<Declared> {
    const { client } = this.#deps;
    const startedAt = client.clock.now();
    const { subscriptions, now } = await readSubscriptions(client);
    const others = new Map(subscriptions.map((each) => [identify(each), each]));
    const own: SubscriptionRecord[] = [];
    const put: SubscriptionRecord[] = [];
    let checksLeft = shareOf(maxStoreCalls, CALLS_TO_CHECK);
    for (const subscription of this.all) {
      const stored = others.get(identify(subscription));
      others.delete(identify(subscription));
      const isCaughtUp =
        stored?.status === "resumed" && checksLeft-- > 0 && !(await hasHeld(client, stored));
      const next = isCaughtUp
        ? withStatus(stored, "active", now)
        : declared(subscription, stored, now);
      if (next) put.push(next);
      own.push(next ?? (stored as SubscriptionRecord));
    }
    await changeSubscriptions(client, { put });
    this.#declaredAt = startedAt;
    const resumed = own.filter(({ status }) => status === "resumed");
    await wakeHeld(this.#deps, resumed, Math.min(MOST_WOKEN, Math.floor(maxStoreCalls / 4)));
    return { own, others: [...others.values()], now };
  }

  /** This may be the old code in a deploy, so it ends only what no code has declared since a dispute. */
  async #review({ own, others, now }: Declared, maxStoreCalls: number): Promise<void> {
    const { client, specs, queues, log } = this.#deps;
    const put: SubscriptionRecord[] = [];
    const remove: SubscriptionRecord[] = [];
    for (const each of others) {
      const isOnOwnQueue = specs.size > 0 && queues.has(each.jobQueue);
      if (each.status === "disputed") {
        const mayEnd = remove.length < shareOf(maxStoreCalls, CALLS_TO_END);
        if (mayEnd && hasLapsed(each, now, { isOwnJob: isDropped(each, specs) })) remove.push(each);
      } else if (isOnOwnQueue || own.some((mine) => mayHaveMoved(mine, each, now))) {
        put.push(withStatus(each, "disputed", now));
      } else if (isAbandoned(each, now)) {
        put.push(withStatus(each, "disputed", now));
        log.warn(
          "No code has declared this subscription for 14 days, so it is ending",
          label(each),
        );
      }
    }
    await changeSubscriptions(client, { put, remove });
    if (remove.length === 0) return;
    // One that was declared meanwhile has been kept, and so must its events be.
    const kept = new Set((await readSubscriptions(client)).subscriptions.map(identify));
    for (const ended of remove.filter((each) => !kept.has(identify(each)))) {
      const dropped = await cancelHeld(this.#deps, ended);
      log.info("Ended a subscription that no code declares", { ...label(ended), dropped });
    }
  }
}

function label({ topic, jobName, jobQueue }: Subscription): Record<string, string> {
  return { topic, job: jobName, queue: jobQueue };
}
