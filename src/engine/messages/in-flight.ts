// Finishes received jobs, and changes when they can be received again.
import { shardOfId } from "../../core/job/id.ts";
import { SECOND } from "../../core/support/duration.ts";
import { groupBy } from "../../core/support/slices.ts";
import { requireFeature, type Store } from "../../store/store.ts";
import type { HeldRef, RegainedJob, SetLeaseEndsRequest } from "../../store/visibility.ts";
import type { Held } from "../drain/leases.ts";
import type { Outcome } from "../drain/outcome-rules.ts";
import { toHeld } from "../remote/running-jobs.ts";
import { type RemoteDeps, RemoteShard } from "../remote/shard.ts";
import { firstReceivedAt } from "./lease.ts";

/** What becomes of a job whose message is deleted. Its `input` has not been read. */
export type DecideDeletion = (
  shard: RemoteShard,
  job: Held,
  stored: RegainedJob,
) => Outcome<Held> | undefined | Promise<Outcome<Held> | undefined>;

// A lease is made to last this long, so that it is not recovered before its outcome is stored.
const TIME_TO_SETTLE = 5 * SECOND;
const MOST_TRIES = 3;

async function inEachShard<Ref extends HeldRef, Result>(
  deps: RemoteDeps,
  refs: readonly Ref[],
  act: (shard: RemoteShard, refs: Ref[]) => Promise<Result[]>,
): Promise<Result[]> {
  requireFeature(deps.client.store, "regain", "SQS");
  const groups = [...groupBy(refs, ({ id }) => shardOfId(id))];
  const results = groups.map(async ([name, own]) => act(new RemoteShard(deps, name), own));
  return (await Promise.all(results)).flat();
}

function regain(
  { client }: RemoteDeps,
  { name: queue }: RemoteShard,
  refs: readonly HeldRef[],
  leaseFor: number,
): Promise<RegainedJob[]> {
  const leases = refs.map(({ id, lease }) => ({ id, lease }));
  return client.call((store) => (store as Required<Store>).regain({ queue, leases, leaseFor }));
}

/** Settles each job that nobody has received since, even if its lease has run out. Returns their ids. */
export function deleteReceived(
  deps: RemoteDeps,
  refs: readonly HeldRef[],
  decide: DecideDeletion,
): Promise<string[]> {
  return inEachShard(deps, refs, async (shard, own) => {
    const found: string[] = [];
    let left: readonly HeldRef[] = own;
    for (let tries = 0; tries < MOST_TRIES && left.length > 0; tries++) {
      const jobs = await regain(deps, shard, left, TIME_TO_SETTLE);
      const outcomes: Outcome<Held>[] = [];
      for (const job of jobs) {
        found.push(job.id);
        const outcome = await decide(
          shard,
          toHeld({ ...job, input: null, result: null, errors: null }, job.lease, deps.clock),
          job,
        );
        if (outcome) outcomes.push(outcome);
      }
      left = outcomes.length > 0 ? await shard.settle(outcomes) : [];
    }
    return found;
  });
}

/** Returns those that were still in flight. */
export function changeVisibility(
  deps: RemoteDeps,
  changes: SetLeaseEndsRequest["leases"],
): Promise<HeldRef[]> {
  return inEachShard(deps, changes, async ({ name: queue }, leases) => {
    const changed = await deps.client.call((store) =>
      (store as Required<Store>).setLeaseEnds({ queue, leases }),
    );
    // A waiting receiver sleeps until the end that it last saw.
    if (changed.length > 0) await deps.notifier.notify({ shard: queue, hasWork: true });
    return changed;
  });
}

/** By id, for those of the jobs that have been received before. */
export async function firstReceiveTimes(
  deps: RemoteDeps,
  jobs: readonly Held[],
): Promise<Map<string, number | undefined>> {
  const again = jobs.filter(({ claimed }) => claimed.attempts > 0);
  const refs = again.map(({ claimed: { id }, lease }) => ({ id, lease }));
  const stored = await inEachShard(deps, refs, (shard, own) => regain(deps, shard, own, 0));
  return new Map(stored.map(({ id, progress }) => [id, firstReceivedAt(progress)]));
}
