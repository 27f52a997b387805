import { messageOf } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { within } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import { listenersFor, type Notice, type Relay } from "./channels.ts";

/** `message` is absent when there is nothing to say but "look again". */
export type OnMessage = (message?: string) => void;

export interface ChannelSubscription {
  /** Whether it gets other processes' notices, and so need hardly poll. */
  isPushed: boolean;
  close(): void;
}

interface NotifierDeps extends WriteDeps {
  log: Logger;
}

const NOTIFY_TIME_LIMIT = 5 * SECOND;

/** Carries hints of what has changed to whoever is waiting. Any may be lost, so listeners also poll. */
export class Notifier {
  /** Set by a host that can reach listeners in other processes. */
  relay: Relay | undefined;
  readonly #deps: NotifierDeps;
  readonly #listeners = new Map<string, Set<OnMessage>>();

  constructor(deps: NotifierDeps) {
    this.#deps = deps;
    deps.waker.listeners.add((shard) => this.#notifyHere({ shard, hasWork: true }));
  }

  get mayHaveListeners(): boolean {
    return this.relay !== undefined || this.#listeners.size > 0;
  }

  countListeners(shard: string, channel: string): number {
    return this.#listeners.get(`${shard} ${channel}`)?.size ?? 0;
  }

  /** Never rejects. */
  async notify(given: Notice): Promise<void> {
    const notice = { ...given, shard: this.#deps.client.storedName(given.shard) };
    this.#notifyHere(notice);
    const { relay } = this;
    if (!relay) return;
    const { client } = this.#deps;
    await client
      .keepOpen(() => within(client.clock, NOTIFY_TIME_LIMIT, relay.notify(notice), () => {}))
      .catch((error: unknown) => this.#noteFault(notice.shard, error));
  }

  listen(shard: string, channel: string, onMessage: OnMessage): ChannelSubscription {
    const key = `${shard} ${channel}`;
    const listeners = this.#listeners.get(key) ?? new Set();
    this.#listeners.set(key, listeners.add(onMessage));
    const subscription: ChannelSubscription = {
      isPushed: this.relay !== undefined,
      close: () => {
        if (listeners.delete(onMessage) && listeners.size === 0) this.#listeners.delete(key);
        void subscribing?.then((unsubscribe) => unsubscribe?.());
      },
    };
    const onLost = (): void => {
      subscription.isPushed = false;
      onMessage();
    };
    const subscribing = this.relay?.subscribe(shard, channel, onMessage, onLost).catch((error) => {
      this.#noteFault(shard, error);
      onLost();
    });
    return subscription;
  }

  #notifyHere(notice: Notice): void {
    if (this.#listeners.size === 0) return;
    const find = (channel: string): OnMessage[] => [
      ...(this.#listeners.get(`${notice.shard} ${channel}`) ?? []),
    ];
    for (const { listeners, message } of listenersFor(notice, find)) {
      for (const onMessage of listeners) onMessage(message);
    }
  }

  #noteFault(shard: string, error: unknown): void {
    const fields = { queue: queueOfShard(shard), error: messageOf(error) };
    this.#deps.log.warn("Changes are not being pushed, so listeners will poll for them.", fields);
  }
}
