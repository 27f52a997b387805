// Delivers a published value to each job that subscribes to its topic.
import { MillraceError } from "../core/errors.ts";
import type { JobContext } from "../core/job/context.ts";
import { validateInput } from "../core/job/input.ts";
import { resolveSpec } from "../core/job/options.ts";
import type { JobSpec } from "../core/job/spec.ts";
import { show } from "../core/support/check.ts";
import type { Logger } from "../core/support/log.ts";
import { decodeValue, encodeValue } from "../core/values/json.ts";
import {
  type Delivery,
  type EnqueueByName,
  type PublishOptions,
  publishByRelay,
  RELAY_JOB,
  resolvePublishOptions,
} from "../producer/publish.ts";

interface RelayedEvent extends Pick<PublishOptions, "idempotencyKey" | "priority"> {
  topic: string;
  value: unknown;
}

export interface TopicDeps {
  specs: ReadonlyMap<string, JobSpec>;
  enqueueByName: EnqueueByName;
  log: Logger;
}

export async function publish(
  { specs, enqueueByName, log }: TopicDeps,
  topic: string,
  value: unknown,
  given: PublishOptions = {},
): Promise<Delivery[]> {
  if (specs.size === 0) return publishByRelay(enqueueByName, topic, value, given);
  const options = resolvePublishOptions(topic, given);
  const subscribers = subscribersOf(specs, topic);
  if (subscribers.length === 0) log.warn(noSubscriber(topic));
  // Checked first, so that a bad value reaches none of them.
  const stored = encodeValue(value, "input");
  for (const { name, schema } of subscribers) {
    if (schema) await validateInput(name, schema, decodeValue(stored));
  }
  return deliverToEach(enqueueByName, subscribers, decodeValue(stored), withTopic(topic, options));
}

/** The built-in job that delivers a producer's event. A schema's refusal kills only that delivery. */
export function relaySpec({ specs, enqueueByName }: TopicDeps): JobSpec {
  return resolveSpec({
    name: RELAY_JOB,
    retry: { attempts: 10 },
    async run({ topic, value, idempotencyKey, priority }: RelayedEvent, ctx: JobContext) {
      const subscribers = subscribersOf(specs, topic);
      // During a deploy a subscriber may appear soon. If none does, the event dies and can be redriven.
      if (subscribers.length === 0) throw new MillraceError("unknown_job", noSubscriber(topic));
      const options = {
        idempotencyKey: idempotencyKey ?? ctx.id,
        priority,
        key: ctx.key,
        meta: ctx.meta,
      };
      return deliverToEach(enqueueByName, subscribers, value, withTopic(topic, options));
    },
  });
}

function withTopic(topic: string, options: PublishOptions): PublishOptions {
  return { ...options, meta: { ...options.meta, topic } };
}

export function subscribersOf(specs: TopicDeps["specs"], topic: string): JobSpec[] {
  return [...specs.values()].filter((spec) => spec.topics.includes(topic));
}

function noSubscriber(topic: string): string {
  return `None of this mill's jobs subscribes to the topic ${show(topic)}.`;
}

async function deliverToEach(
  enqueue: EnqueueByName,
  subscribers: readonly JobSpec[],
  value: unknown,
  options: PublishOptions,
): Promise<Delivery[]> {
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
  // Wait for all before throwing: Workers drop calls that are in flight when a request fails.
  await Promise.allSettled(deliveries);
  return Promise.all(deliveries);
}
