// Finds the consumer in which code is running. A handler may make a client from any `env`, even the
// module's, so neither the client nor its bindings can say.
import type { CallDepth } from "./call-depth.ts";
import type { ConsumerBindings, ConsumerPeer } from "./consumer-bindings.ts";

/** A consumer object, as the source of a call to a consumer. */
export interface CallingConsumer {
  name(): string | undefined;
  bindings(): ConsumerBindings;
  /** Its own methods, with no request in between. */
  local: ConsumerPeer;
  depth: CallDepth;
}

/** By object id, so that a new instance replaces one that was reset while it drained. */
const draining = new Map<string, { consumer: CallingConsumer; storage: DurableObjectStorage }>();

export function noteDraining(state: DurableObjectState, consumer: CallingConsumer): void {
  draining.set(String(state.id), { consumer, storage: state.storage });
}

export function noteIdle(state: DurableObjectState): void {
  draining.delete(String(state.id));
}

/** `AsyncLocalStorage` would need a compatibility flag, which the app may not have set. */
export function callingConsumer(): CallingConsumer | undefined {
  for (const { consumer, storage } of draining.values()) {
    try {
      void storage.sql.databaseSize;
      return consumer;
    } catch {
      // The runtime lets only an object's own code touch its storage.
    }
  }
  return undefined;
}
