import type { JobSpec } from "../../core/job/spec.ts";
import { untilStable } from "../../core/support/microtasks.ts";
import type { StoreClient } from "../../store/client.ts";
import type { SubscriptionsReply } from "../../store/subscriptions.ts";
import { changeSubscriptions, readSubscriptions } from "./storage.ts";
import { isDropped, withStatus } from "./subscription.ts";

interface Lookup {
  topic: string;
  /** The event is not new, so it is no reason to dispute a subscription again. */
  isHeld: boolean;
}

/**
 * Events that are published together share one read, and so keep their order and share their
 * enqueues. Nothing is cached, or a new subscriber would miss events.
 */
export class SubscriptionReader {
  readonly #client: StoreClient;
  #next: { lookups: Lookup[]; reply: Promise<SubscriptionsReply> } | undefined;

  constructor(client: StoreClient) {
    this.#client = client;
  }

  /**
   * The reply may have other topics' subscriptions too. It first disputes those that the mill's own
   * jobs have dropped, so that they get no event before its first sweep either.
   */
  read(lookup: Lookup, specs: ReadonlyMap<string, JobSpec>): Promise<SubscriptionsReply> {
    if (this.#next) {
      this.#next.lookups.push(lookup);
    } else {
      const lookups = [lookup];
      this.#next = { lookups, reply: this.#readTogether(lookups, specs) };
    }
    return this.#next.reply;
  }

  async #readTogether(
    lookups: Lookup[],
    specs: ReadonlyMap<string, JobSpec>,
  ): Promise<SubscriptionsReply> {
    await untilStable(lookups);
    this.#next = undefined;
    const [first, other] = new Set(lookups.map(({ topic }) => topic));
    const reply = await readSubscriptions(this.#client, other === undefined ? first : undefined);
    const published = new Set(lookups.filter(({ isHeld }) => !isHeld).map(({ topic }) => topic));
    const subscriptions = reply.subscriptions.map((each) =>
      each.status !== "disputed" && published.has(each.topic) && isDropped(each, specs)
        ? withStatus(each, "disputed", reply.now)
        : each,
    );
    const put = subscriptions.filter((each, index) => each !== reply.subscriptions[index]);
    await changeSubscriptions(this.#client, { put });
    return { ...reply, subscriptions };
  }
}
