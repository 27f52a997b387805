import type { Drain } from "../../engine/drain/drain.ts";
import type { StoreClient } from "../../store/client.ts";
import { tryStore } from "../../store/retry.ts";

/**
 * Notices other processes' cancels on a store that cannot announce them. It polls the cancelled
 * count, which costs no write.
 */
export class CancelWatch {
  readonly #client: StoreClient;
  readonly #counts = new Map<string, number>();

  constructor(client: StoreClient) {
    this.#client = client;
  }

  async check(queue: string, drain: Drain): Promise<void> {
    if (!drain.isRunningJobs) return;
    const { clock, store } = this.#client;
    // The drain reports an outage, and its renewals find any cancel that is missed here.
    const [stats] = await tryStore(clock, () => store.stats({ queue })).catch(() => []);
    if (!stats || stats.counts.cancelled === (this.#counts.get(queue) ?? 0)) return;
    this.#counts.set(queue, stats.counts.cancelled);
    drain.checkLeases();
  }
}
