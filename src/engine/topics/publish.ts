// A mill's `publish`.

import { checkAgainst } from "../../core/job/input.ts";
import { checkTags } from "../../core/job/tags.ts";
import { show } from "../../core/support/check.ts";
import type { Logger } from "../../core/support/log.ts";
import { decodeValue, encodeValue } from "../../core/values/json.ts";
import {
  type Delivery,
  type EnqueueByName,
  type PublishOptions,
  publishByRelay,
  resolvePublishOptions,
} from "../../producer/publish.ts";
import { isOutage } from "../../store/fallback.ts";
import { deliverToEach } from "./deliver.ts";
import { findSubscribers, type SubscriberDeps } from "./subscribers.ts";

export interface TopicDeps extends SubscriberDeps {
  enqueueByName: EnqueueByName;
  log: Logger;
}

export async function publish(
  deps: TopicDeps,
  topic: string,
  value: unknown,
  given: PublishOptions = {},
): Promise<Delivery[]> {
  const { client, specs, pinned, enqueueByName, log } = deps;
  const { subscriptions, subscriptionsInTransaction } = client.store;
  // A read outside the transaction could wait for ever for the connection that it holds.
  const cannotRead = pinned && subscriptions && !subscriptionsInTransaction;
  if (specs.size === 0 || cannotRead) return publishByRelay(enqueueByName, topic, value, given);
  const options = resolvePublishOptions(topic, given);
  const stored = encodeValue(value, "input");
  const tags = checkTags(options.tags ?? []);
  const found = await findSubscribers(deps, topic).catch((error: unknown) => {
    if (pinned || !client.fallback || !isOutage(error)) throw error;
  });
  if (!found) {
    // Only the store knows every subscriber, so the event waits as a producer's would.
    for (const spec of specs.values()) {
      if (spec.topics.includes(topic)) await checkAgainst(spec, decodeValue(stored), tags);
    }
    return publishByRelay(enqueueByName, topic, decodeValue(stored), given);
  }
  const { subscribers, now } = found;
  if (subscribers.length === 0) log.warn(noSubscriber(topic));
  // Checked first, so that a bad value reaches none of them.
  for (const { spec } of subscribers) {
    if (spec) await checkAgainst(spec, decodeValue(stored), tags);
  }
  const event = { value: decodeValue(stored), options, wasValidated: true, now };
  return deliverToEach(enqueueByName, subscribers, event);
}

export function noSubscriber(topic: string): string {
  return `No job subscribes to the topic ${show(topic)}, in this mill or in any that has swept or drained.`;
}
