import type { Runtime } from "../client/runtime.ts";
import { companyFor } from "../drain/company.ts";
import { shardOfId } from "../job/id.ts";
import { MINUTE, SECOND } from "../support/duration.ts";
import { groupBy } from "../support/slices.ts";
import { SETTLED } from "../watch/channels.ts";
import { Claimer, type ClaimOptions, type LeasedJob } from "./claim.ts";

// A stream is authorised only as it begins. On Workers each round also spends the request's subrequests.
const LONGEST_STREAM = 15 * MINUTE;
const MOST_ROUNDS_ON_WORKERS = 300;
const CHECK = SECOND;
const CHECK_BEHIND_PUSH = 10 * SECOND;

/** Gives jobs as they become ready, with at most `limit` unsettled. Past its bounds it ends, once none is. */
export async function* consume(
  runtime: Runtime,
  queue: string,
  options: Omit<ClaimOptions, "wait">,
  signal: AbortSignal,
): AsyncGenerator<LeasedJob, void> {
  const { clock, news } = runtime;
  const claimer = new Claimer(runtime, queue, options, signal);
  const held = new Map<string, LeasedJob>();
  const onSettled = (ids = "[]"): void => {
    for (const id of JSON.parse(ids)) if (held.delete(id)) claimer.bell.ring();
  };
  const endsAt = clock.now() + LONGEST_STREAM;
  const listenings = (await claimer.shards()).map((shard) =>
    news.listen(shard, SETTLED, onSettled),
  );
  const nextCheck = (): number =>
    clock.now() + (listenings.every(({ isPushed }) => isPushed) ? CHECK_BEHIND_PUSH : CHECK);
  try {
    let checkAt = nextCheck();
    for (let round = 0; !signal.aborted; round++) {
      const isOver = clock.now() >= endsAt || (news.relay && round >= MOST_ROUNDS_ON_WORKERS);
      if (isOver && held.size === 0) return;
      const isCheckDue = clock.now() >= checkAt;
      if (isCheckDue) {
        await forgetUnheld(runtime, held);
        checkAt = nextCheck();
      }
      const capacity = isOver ? 0 : capacityBeside(held, claimer.capacity);
      if (held.size >= capacity) {
        // A claim with no room still recovers leases, and there may be no other worker to do so.
        if (isCheckDue) await claimer.take(0, 0);
        claimer.bell.hasRung = false;
        await claimer.stepAside();
        if (held.size > 0 && held.size >= capacity) await claimer.bell.until(checkAt);
        continue;
      }
      const jobs = await claimer.take(held.size, capacity);
      for (const job of jobs) held.set(job.id, job);
      yield* jobs;
      if (jobs.length === 0) await claimer.waitForWork(held.size > 0 ? checkAt : endsAt);
    }
  } finally {
    for (const listening of listenings) listening.close();
    await claimer.leave();
  }
}

function capacityBeside(held: ReadonlyMap<string, LeasedJob>, capacity: number): number {
  return Math.min(
    capacity,
    ...Array.from(held.values(), (job) => companyFor(job.lostLeases, capacity)),
  );
}

/** For jobs that were settled through another process, or whose leases ran out. It lengthens no lease. */
async function forgetUnheld(runtime: Runtime, held: Map<string, LeasedJob>): Promise<void> {
  for (const [queue, jobs] of groupBy([...held.values()], ({ id }) => shardOfId(id))) {
    const extensions = jobs.map(({ id, lease }) => ({ id, lease }));
    const refused = await runtime.call((store) => store.extend({ queue, extensions, leaseFor: 0 }));
    for (const { id } of refused) held.delete(id);
  }
}
