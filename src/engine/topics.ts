import { MillraceError } from "../core/errors.ts";
import type { JobContext } from "../core/job/context.ts";
import { validateInput } from "../core/job/input.ts";
import { resolveSpec } from "../core/job/options.ts";
import type { JobSpec } from "../core/job/spec.ts";
import { show } from "../core/support/check.ts";
import { decodeValue, encodeValue } from "../core/values/json.ts";
import { createEnqueuer } from "../producer/enqueue.ts";
import {
  type Delivery,
  type PublishOptions,
  RELAY_JOB,
  relay,
  resolvePublishOptions,
} from "../producer/publish.ts";
import type { Runtime } from "./consumers.ts";

interface RelayedEvent extends Pick<PublishOptions, "idempotencyKey" | "priority"> {
  topic: string;
  value: unknown;
}

export async function publish(
  runtime: Runtime,
  topic: string,
  value: unknown,
  given: PublishOptions = {},
): Promise<Delivery[]> {
  if (runtime.config.specs.size === 0) return relay(byName(runtime), topic, value, given);
  const options = resolvePublishOptions(topic, given);
  const subscribers = subscribersOf(runtime, topic);
  if (subscribers.length === 0) runtime.log.warn(noSubscriber(topic));
  // Checked first, so that a bad value reaches none of them.
  const stored = encodeValue(value, "input");
  for (const { name, schema } of subscribers) {
    if (schema) await validateInput(name, schema, decodeValue(stored));
  }
  return deliverToEach(runtime, subscribers, decodeValue(stored), withTopic(topic, options));
}

/** A value that one subscriber's schema refuses kills only that delivery. */
export function relaySpec(runtime: Runtime): JobSpec {
  return resolveSpec({
    name: RELAY_JOB,
    retry: { attempts: 10 },
    async run({ topic, value, idempotencyKey, priority }: RelayedEvent, ctx: JobContext) {
      const subscribers = subscribersOf(runtime, topic);
      // In a deploy it soon will have. If not, the event ends up dead, and can be redriven.
      if (subscribers.length === 0) throw new MillraceError("unknown_job", noSubscriber(topic));
      const options = {
        idempotencyKey: idempotencyKey ?? ctx.id,
        priority,
        key: ctx.key,
        meta: ctx.meta,
      };
      return deliverToEach(runtime, subscribers, value, withTopic(topic, options));
    },
  });
}

function byName(runtime: Runtime): Parameters<typeof relay>[0] {
  return createEnqueuer<[], false>(runtime).enqueue;
}

function withTopic(topic: string, options: PublishOptions): PublishOptions {
  return { ...options, meta: { ...options.meta, topic } };
}

export function subscribersOf({ config }: Runtime, topic: string): JobSpec[] {
  return [...config.specs.values()].filter((spec) => spec.topics.includes(topic));
}

function noSubscriber(topic: string): string {
  return `None of this mill's jobs subscribes to the topic ${show(topic)}.`;
}

async function deliverToEach(
  runtime: Runtime,
  subscribers: readonly JobSpec[],
  value: unknown,
  options: PublishOptions,
): Promise<Delivery[]> {
  const enqueue = byName(runtime);
  const deliver = async ({ name, queue }: JobSpec): Promise<Delivery> => ({
    ...(await enqueue(name, value, { ...options, queue })),
    name,
  });
  const deliveries: Promise<Delivery>[] = [];
  for (const subscriber of subscribers) {
    // A transaction takes one statement at a time.
    if (options.tx !== undefined) await deliveries.at(-1);
    deliveries.push(deliver(subscriber));
  }
  // On Workers, a call that is still under way when the request fails would be dropped.
  await Promise.allSettled(deliveries);
  return Promise.all(deliveries);
}
