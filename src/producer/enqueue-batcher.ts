import type { MillraceError } from "../core/errors.ts";
import { gathered } from "../core/support/quiet.ts";
import { sliceByWeight } from "../core/support/slices.ts";
import type { NewJob } from "../store/queue.ts";
import { callStore } from "../store/retry.ts";
import type { Connection } from "./options.ts";

/** The store's answers for as many of some jobs as it took, and why it did not take the rest. */
export interface Receipt {
  ids: string[];
  fault?: MillraceError;
}

interface Parcel {
  jobs: readonly NewJob[];
  resolve(receipt: Receipt | Promise<Receipt>): void;
}

// A call holds about 2 million characters, or 5,000 small jobs: inside every store's request limit.
const CALL_WEIGHT = 2_000_000;
const JOB_OVERHEAD = 400;

export function sliceIntoCalls(jobs: readonly NewJob[]): NewJob[][] {
  return sliceByWeight(jobs, weigh, CALL_WEIGHT);
}

function weigh({ input, meta, idempotencyKey, key, unique }: NewJob): number {
  const keys = (idempotencyKey ?? unique?.key ?? "").length + (key?.length ?? 0);
  return JOB_OVERHEAD + (input?.length ?? 0) + (meta?.length ?? 0) + keys;
}

/** Takes jobs to the store and wakes their consumer. Those sent together share the trips. */
export class Courier {
  readonly #connection: Connection;
  readonly #waiting = new Map<string, Parcel[]>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  send(shard: string, jobs: readonly NewJob[]): Promise<Receipt> {
    return new Promise((resolve) => {
      const parcels = this.#waiting.get(shard);
      if (parcels) parcels.push({ jobs, resolve });
      else void this.#gather(shard, [{ jobs, resolve }]);
    });
  }

  async #gather(shard: string, parcels: Parcel[]): Promise<void> {
    this.#waiting.set(shard, parcels);
    // No timer: on Workers, another request's jobs must not depend on this request's connection.
    await gathered(parcels);
    this.#waiting.delete(shard);

    const all =
      parcels.length > 1 ? parcels.flatMap(({ jobs }) => jobs) : (parcels[0] as Parcel).jobs;
    const { ids, fault } = await this.#store(shard, all);
    // One caller's job may be what the database refused.
    const mayBeOthers = fault?.code === "store_failed" && parcels.length > 1;
    let end = 0;
    for (const { jobs, resolve } of parcels) {
      const start = end;
      end += jobs.length;
      const own = ids.slice(start, end);
      if (own.length === jobs.length) resolve({ ids: own });
      else
        resolve(
          mayBeOthers ? this.#store(shard, jobs.slice(own.length), own) : { ids: own, fault },
        );
    }
  }

  /** One call after another, so that the jobs keep their order. */
  async #store(shard: string, jobs: readonly NewJob[], ids: string[] = []): Promise<Receipt> {
    const { store, clock } = this.#connection;
    const before = ids.length;
    let fault: MillraceError | undefined;
    try {
      for (const slice of sliceIntoCalls(jobs)) {
        ids.push(...(await callStore(clock, () => store.enqueue({ queue: shard, jobs: slice }))));
      }
    } catch (error) {
      fault = error as MillraceError;
    }
    if (ids.length > before) await this.#connection.wake(shard);
    return { ids, fault };
  }
}
