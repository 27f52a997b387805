import { MillraceError } from "../errors.ts";
import { queueOfId } from "../job/id.ts";
import { callStore, tryStore } from "../store/calls.ts";
import type { EnqueueRequest, NewJob } from "../store/queue.ts";
import { groupBy, sliceByWeight } from "../support/slices.ts";
import type { Connection } from "./connection.ts";
import type { Enqueued } from "./enqueue-types.ts";

// A call holds about 2 million characters, or 5,000 small jobs: inside every store's request limit.
const CALL_WEIGHT = 2_000_000;
const JOB_OVERHEAD = 400;

export function requestsFor(jobs: readonly NewJob[]): EnqueueRequest[] {
  return [...groupBy(jobs, (job) => queueOfId(job.id) as string)].flatMap(([queue, group]) =>
    sliceByWeight(group, weigh, CALL_WEIGHT).map((slice) => ({ queue, jobs: slice })),
  );
}

function weigh({ input, meta, idempotencyKey }: NewJob): number {
  return JOB_OVERHEAD + (input?.length ?? 0) + (meta?.length ?? 0) + (idempotencyKey?.length ?? 0);
}

/** The jobs that were not stored, because another holds their idempotency key. */
export class Holders {
  readonly #ids = new Map<string, string>();

  note({ jobs }: EnqueueRequest, ids: readonly string[]): void {
    jobs.forEach(({ id }, index) => {
      if (ids[index] !== id) this.#ids.set(id, ids[index] as string);
    });
  }

  readonly answerFor = ({ id }: { id: string }): Enqueued => ({
    id: this.#ids.get(id) ?? id,
    created: !this.#ids.has(id),
  });
}

/** Stores the jobs, and wakes their consumers. */
export async function deliver(
  connection: Connection,
  jobs: readonly NewJob[],
): Promise<Enqueued[]> {
  const holders = new Holders();
  const touched = new Set<string>();
  let stored = 0;
  try {
    for (const request of requestsFor(jobs)) {
      holders.note(
        request,
        await callStore(connection.clock, () => connection.store.enqueue(request)),
      );
      touched.add(request.queue);
      stored += request.jobs.length;
    }
  } catch (error) {
    throw stored === 0 ? error : partlyStored(error as MillraceError, stored, jobs.length);
  } finally {
    await connection.wakeAll(touched);
  }
  return jobs.map(holders.answerFor);
}

function partlyStored(error: MillraceError, stored: number, total: number): MillraceError {
  return new MillraceError(
    error.code,
    `${stored} of ${total} jobs were stored before a fault. With an idempotencyKey, ` +
      `the whole call is safe to repeat. ${error.message}`,
    { cause: error },
  );
}

/** Writes the jobs in the app's transaction. A fault may have ended it, so nothing is tried twice. */
export async function deliverInTransaction(
  connection: Connection,
  jobs: readonly NewJob[],
  tx: unknown,
): Promise<Enqueued[]> {
  const { store, clock } = connection;
  const enqueue = store.enqueueInTransaction?.bind(store);
  if (!enqueue) throw cannotJoin(connection, "tx");
  const holders = new Holders();
  const requests = requestsFor(jobs);
  for (const request of requests) {
    holders.note(request, await tryStore(clock, () => enqueue({ ...request, tx })));
  }
  connection.expectCommit(requests.map(({ queue }) => queue));
  return jobs.map(holders.answerFor);
}

export function cannotJoin({ store }: Connection, what: string): MillraceError {
  const why = store.enqueueInBatch
    ? "its database has no open transactions. Use mill.prepare() with db.batch()"
    : "it does not share a database with your tables. Enqueue after your commit, with an idempotencyKey";
  return new MillraceError("invalid_option", `This store cannot take ${what}: ${why}.`);
}
