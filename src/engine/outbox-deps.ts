// What cancels and the outbox take in a mill, which has parts that a producer lacks.
import type { CancelDeps } from "../producer/outbox/cancel-and-revive.ts";
import type { OutboxDeps } from "../producer/outbox/flush.ts";
import type { Consumers } from "./consumers.ts";
import type { Queues } from "./queue-settings.ts";
import type { Notifier } from "./watch/notifier.ts";

export interface MillCancelDeps extends CancelDeps {
  queues: Queues;
  consumers: Consumers;
  notifier: Notifier;
}

export interface MillOutboxDeps extends MillCancelDeps, Pick<OutboxDeps, "batcher"> {}
