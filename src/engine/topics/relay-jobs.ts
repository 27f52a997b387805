// The built-in jobs of the relay queue. Any service that drains it delivers for all the others.
import { MillraceError } from "../../core/errors.ts";
import type { JobContext } from "../../core/job/context.ts";
import { resolveSpec } from "../../core/job/options.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import { Snooze } from "../../core/job/throwables.ts";
import { MINUTE, SECOND } from "../../core/support/duration.ts";
import { type PublishOptions, RELAY_JOB } from "../../producer/publish.ts";
import { deliver, deliverToEach, type HeldEvent } from "./deliver.ts";
import { HOLD_JOB } from "./held-events.ts";
import { noSubscriber, type TopicDeps } from "./publish.ts";
import { findSubscribers, isInDoubt } from "./subscribers.ts";
import { hasLapsed, identify } from "./subscription.ts";

interface RelayedEvent extends Pick<PublishOptions, "idempotencyKey" | "priority" | "tags"> {
  topic: string;
  value: unknown;
}

const retry = { attempts: 10 };
const [SHORTEST_SNOOZE, LONGEST_SNOOZE] = [30 * SECOND, 10 * MINUTE];

/** Delivers a producer's event. A schema's refusal kills only that delivery. */
export function relaySpec(deps: TopicDeps): JobSpec {
  return resolveSpec({
    name: RELAY_JOB,
    retry,
    async run({ topic, value, idempotencyKey, priority, tags }: RelayedEvent, ctx: JobContext) {
      const { subscribers, now } = await findSubscribers(deps, topic);
      // During a deploy a subscriber may appear soon. If none does, the event dies and can be redriven.
      if (subscribers.length === 0) throw new MillraceError("unknown_job", noSubscriber(topic));
      const { key, meta } = ctx;
      const options = { idempotencyKey: idempotencyKey ?? ctx.id, priority, key, meta, tags };
      return deliverToEach(deps.enqueueByName, subscribers, { value, options, now });
    },
  });
}

/** Delivers a held event once its subscription is declared again, and drops it if that ends. */
export function holdSpec(deps: TopicDeps): JobSpec {
  return resolveSpec({
    name: HOLD_JOB,
    retry,
    async run({ subscription, value, wasValidated, ...given }: HeldEvent, ctx: JobContext) {
      const { subscribers, now } = await findSubscribers(deps, subscription.topic, {
        isHeld: true,
      });
      const subscriber = subscribers.find((each) => identify(each) === identify(subscription));
      if (!subscriber) return [];
      if (subscriber.stored && isInDoubt(subscriber)) {
        if (hasLapsed(subscriber.stored, now)) return [];
        const age = now - ctx.enqueuedAt.getTime();
        throw new Snooze(Math.min(Math.max(age, SHORTEST_SNOOZE), LONGEST_SNOOZE));
      }
      const options = { ...given, idempotencyKey: given.idempotencyKey ?? ctx.id, meta: ctx.meta };
      return [await deliver(deps.enqueueByName, subscriber, { value, options, wasValidated })];
    },
  });
}
