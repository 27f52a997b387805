// Holds back a loop's drains or sweeps after the store has refused to write. See `WriteRecovery`.
import { newJobId, newToken } from "../../core/job/id.ts";
import { WriteRecovery } from "../../engine/drain/write-recovery.ts";
import type { StoreClient } from "../../store/client.ts";
import { tryStore } from "../../store/retry.ts";
import { isUnwritable } from "../../store/unwritable.ts";

export class WriteGate {
  readonly #client: StoreClient;
  readonly #queue: string;
  readonly #recovery: WriteRecovery;

  constructor(client: StoreClient, { queue, lease }: { queue: string; lease: number }) {
    this.#client = client;
    this.#queue = queue;
    this.#recovery = new WriteRecovery(lease);
  }

  /** Runs `step`, or resolves to how long to wait before asking again. */
  async pass<Pause>(step: () => Promise<Pause>): Promise<Pause | number> {
    const [{ clock }, recovery] = [this.#client, this.#recovery];
    try {
      if (recovery.mustRenew) await this.#renewNothing();
      const wait = recovery.claimsFrom - clock.now();
      return wait > 0 ? wait : await step();
    } catch (error) {
      if (isUnwritable(error))
        recovery.noteRefused(clock.now(), { wasRenewal: recovery.mustRenew });
      throw error;
    }
  }

  /** A write that changes nothing, to learn whether the store takes writes. */
  async #renewNothing(): Promise<void> {
    const [{ clock, store }, queue] = [this.#client, this.#queue];
    const extensions = [{ id: newJobId(queue), lease: newToken() }];
    await tryStore(clock, () => store.extend({ queue, extensions, leaseFor: 0 }));
    this.#recovery.noteRenewed(clock.now());
  }
}
