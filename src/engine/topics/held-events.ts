// Finds the jobs that hold events for a subscription, to wake or cancel them.

import { newToken } from "../../core/job/id.ts";
import type { JobState } from "../../core/job/state.ts";
import { rotateRandomly } from "../../core/support/slices.ts";
import { JOB_PAGE_BYTES } from "../../producer/listing.ts";
import { cancelInShard } from "../../producer/outbox/cancel-and-revive.ts";
import { RELAY_QUEUE } from "../../producer/publish.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { StoreClient } from "../../store/client.ts";
import type { Subscription } from "../../store/subscriptions.ts";
import type { MillCancelDeps } from "../outbox-deps.ts";
import { identify } from "./subscription.ts";

/** The built-in job that holds one event for one subscriber. */
export const HOLD_JOB = "millrace.deliver";

const PAGE = 1000;
// The rest end by themselves, when they next run.
const MOST_PAGES_CANCELLED = 10;

/** The ids of some of them. They are all on the relay queue's first shard, since each has a key. */
async function findHeld(
  client: StoreClient,
  subscription: Subscription,
  state: JobState,
  limit: number,
): Promise<string[]> {
  const search = `{"subscription":${identify(subscription)}`;
  const request = { queue: RELAY_QUEUE, name: HOLD_JOB, state, search, limit };
  const { jobs } = await client.call((store) =>
    store.list({ ...request, maxBytes: JOB_PAGE_BYTES }),
  );
  // A search ignores case, and also matches inside an event's value.
  return jobs.filter(({ input }) => input?.startsWith(search)).map(({ id }) => id);
}

export async function hasHeld(client: StoreClient, subscription: Subscription): Promise<boolean> {
  // In the order that a job passes through them, so that one which moves on is still seen.
  for (const state of ["scheduled", "ready", "running"] as const) {
    if ((await findHeld(client, subscription, state, 10)).length > 0) return true;
  }
  return false;
}

export async function wakeHeld(
  { client, waker }: WriteDeps,
  subscriptions: readonly Subscription[],
  most: number,
): Promise<void> {
  let left = most;
  for (const subscription of rotateRandomly(subscriptions).slice(0, most)) {
    const ids = left > 0 ? await findHeld(client, subscription, "scheduled", left) : [];
    left -= ids.length;
    for (const id of ids.reverse()) {
      const request = { queue: RELAY_QUEUE, id, delay: 0, token: newToken() };
      await client.call((store) => store.amend(request));
    }
  }
  if (left < most) await waker.wake(RELAY_QUEUE);
}

/** Nothing may drain the relay queue once the last subscriber has gone. Returns how many it cancelled. */
export async function cancelHeld(
  deps: MillCancelDeps,
  subscription: Subscription,
): Promise<number> {
  let count = 0;
  for (const state of ["scheduled", "ready"] as const) {
    for (let pages = 0; pages < MOST_PAGES_CANCELLED; pages++) {
      const ids = await findHeld(deps.client, subscription, state, PAGE);
      if (ids.length === 0) break;
      count += (await cancelInShard(deps, RELAY_QUEUE, ids, { isByParent: false })).ids.length;
    }
  }
  return count;
}
