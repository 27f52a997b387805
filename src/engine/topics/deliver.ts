// Gives each subscriber an event: as a job of its own or, for now, as a job that holds it.
import { parseDelay, parseMoment } from "../../core/job/fields.ts";
import { newToken } from "../../core/job/id.ts";
import { fastHash } from "../../core/support/digest.ts";
import {
  type Delivery,
  type EnqueueByName,
  type PublishOptions,
  RELAY_QUEUE,
} from "../../producer/publish.ts";
import type { Subscription } from "../../store/subscriptions.ts";
import { HOLD_JOB } from "./held-events.ts";
import { isInDoubt, type Subscriber } from "./subscribers.ts";
import { identify } from "./subscription.ts";

export interface TopicEvent {
  value: unknown;
  options: PublishOptions;
  /** The value has passed the schemas of this mill's jobs. */
  wasValidated?: boolean;
  /** The store's time. */
  now: number;
}

/** The input of a job that holds an event. */
export interface HeldEvent
  extends Pick<PublishOptions, "idempotencyKey" | "key" | "priority" | "tags"> {
  subscription: Subscription;
  value: unknown;
  runAt?: number;
  wasValidated?: boolean;
}

/** The answer leaves out a subscriber that is in doubt, since it may never get the event. */
export async function deliverToEach(
  enqueue: EnqueueByName,
  subscribers: readonly Subscriber[],
  event: TopicEvent,
): Promise<Delivery[]> {
  const deliveries: Promise<Delivery>[] = [];
  for (const subscriber of subscribers) {
    // A transaction takes one statement at a time.
    if (event.options.tx !== undefined) await deliveries.at(-1);
    const wasValidated = event.wasValidated && subscriber.spec?.schema !== undefined;
    const send = mustHold(subscriber, event) ? hold : deliver;
    deliveries.push(send(enqueue, subscriber, { ...event, wasValidated }));
  }
  // Wait for all before throwing: Workers drop calls that are in flight when a request fails.
  await Promise.allSettled(deliveries);
  const all = await Promise.all(deliveries);
  return all.filter((_, index) => !isInDoubt(subscribers[index] as Subscriber));
}

function mustHold(subscriber: Subscriber, { options }: TopicEvent): boolean {
  // An event with a key must not overtake those that are still held.
  const mayOvertake =
    options.key !== undefined && (subscriber.stored?.status ?? "active") !== "active";
  return mayOvertake || isInDoubt(subscriber);
}

export async function deliver(
  enqueue: EnqueueByName,
  { topic, jobName: name, jobQueue: queue, spec }: Subscriber,
  { value, options, wasValidated }: Omit<TopicEvent, "now">,
): Promise<Delivery> {
  const meta = { ...options.meta, topic };
  return { ...(await enqueue(name, value, { ...options, meta, queue }, wasValidated, spec)), name };
}

async function hold(
  enqueue: EnqueueByName,
  { topic, jobQueue, jobName }: Subscription,
  { value, options, wasValidated, now }: TopicEvent,
): Promise<Delivery> {
  const { idempotencyKey, key, priority, delay, runAt, meta, tags, tx } = options;
  const subscription = { topic, jobQueue, jobName };
  // `subscription` comes first, for `findHeld`.
  const event: HeldEvent = {
    subscription,
    value,
    wasValidated,
    idempotencyKey,
    key,
    priority,
    tags,
  };
  // The delivery waits, and not this job, which is woken when the subscription is declared again.
  if (runAt !== undefined) event.runAt = parseMoment(runAt, "runAt");
  if (delay !== undefined) event.runAt = now + parseDelay(delay, "delay");
  // Keys of its own, so that it neither repeats nor holds up another subscriber's events.
  const own = fastHash(identify(subscription)).slice(-10);
  const held = await enqueue(HOLD_JOB, event, {
    queue: RELAY_QUEUE,
    idempotencyKey: `${own} ${idempotencyKey ?? newToken()}`,
    key: key === undefined ? undefined : `${own} ${fastHash(key).slice(-10)}`,
    priority,
    meta,
    tags,
    tx,
  });
  return { ...held, name: HOLD_JOB };
}
