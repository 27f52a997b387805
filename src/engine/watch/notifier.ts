import { messageOf } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { within } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { Runtime } from "../consumers.ts";
import { listenersFor, type Notice, type Relay } from "./channels.ts";

/** `message` is absent when there is nothing to say but "look again". */
export type Hear = (message?: string) => void;

export interface Listening {
  /** Whether other processes' news reaches it, so that it need hardly poll. */
  isPushed: boolean;
  close(): void;
}

const TELL_TIME_LIMIT = 5 * SECOND;

/** Carries hints of what has changed to whoever is waiting. Any may be lost, so listeners also poll. */
export class News {
  /** Set by a host that can reach listeners in other processes. */
  relay: Relay | undefined;
  readonly #runtime: Runtime;
  readonly #listeners = new Map<string, Set<Hear>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    runtime.wakeListeners.add((shard) => this.#tellHere({ shard, hasWork: true }));
  }

  get mayBeHeard(): boolean {
    return this.relay !== undefined || this.#listeners.size > 0;
  }

  countListeners(shard: string, channel: string): number {
    return this.#listeners.get(`${shard} ${channel}`)?.size ?? 0;
  }

  /** Never rejects. */
  async tell(given: Notice): Promise<void> {
    const notice = { ...given, shard: this.#runtime.placeOf(given.shard) };
    this.#tellHere(notice);
    const { relay } = this;
    if (!relay) return;
    const { clock } = this.#runtime;
    await this.#runtime
      .hold(() => within(clock, TELL_TIME_LIMIT, relay.tell(notice), () => {}))
      .catch((error: unknown) => this.#noteFault(notice.shard, error));
  }

  listen(shard: string, channel: string, hear: Hear): Listening {
    const key = `${shard} ${channel}`;
    const listeners = this.#listeners.get(key) ?? new Set();
    this.#listeners.set(key, listeners.add(hear));
    const listening: Listening = {
      isPushed: this.relay !== undefined,
      close: () => {
        if (listeners.delete(hear) && listeners.size === 0) this.#listeners.delete(key);
        void subscribing?.then((unsubscribe) => unsubscribe?.());
      },
    };
    const onLost = (): void => {
      listening.isPushed = false;
      hear();
    };
    const subscribing = this.relay?.subscribe(shard, channel, hear, onLost).catch((error) => {
      this.#noteFault(shard, error);
      onLost();
    });
    return listening;
  }

  #tellHere(notice: Notice): void {
    if (this.#listeners.size === 0) return;
    const find = (channel: string): Hear[] => [
      ...(this.#listeners.get(`${notice.shard} ${channel}`) ?? []),
    ];
    for (const { listeners, message } of listenersFor(notice, find)) {
      for (const hear of listeners) hear(message);
    }
  }

  #noteFault(shard: string, error: unknown): void {
    const fields = { queue: queueOfShard(shard), error: messageOf(error) };
    this.#runtime.log.warn(
      "Changes are not being pushed, so listeners will poll for them.",
      fields,
    );
  }
}
