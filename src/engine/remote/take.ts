// One claim from one shard, for a remote worker.
import type { MillraceError } from "../../core/errors.ts";
import { isBuiltIn } from "../../core/job/names.ts";
import type { Limits } from "../../store/limits.ts";
import type { ClaimedJob, ClaimReply } from "../../store/queue.ts";
import type { Held } from "../drain/leases.ts";
import { Maintenance } from "../drain/maintenance.ts";
import { NextDue } from "../drain/next-due.ts";
import type { Outcome } from "../drain/outcome-rules.ts";
import { MAX_CLAIM_BYTES } from "../drain/store-call.ts";
import { isSuspect } from "../drain/suspects.ts";
import { newLease } from "./lease.ts";
import { type RemoteDeps, RemoteShard } from "./shard.ts";

export interface Wanted {
  /** The most jobs that the worker holds at once. */
  capacity: number;
  /** How many of them it holds already. */
  holds: number;
  leaseFor: number;
  consumer: string;
  signal: AbortSignal | undefined;
}

export interface Taken {
  jobs: Held[];
  /** When a claim may next find a job, on this host's clock. */
  lookAt: number;
  /** The first job that must be held alone, whether it was given to the worker or handed back. */
  suspect: ClaimedJob | undefined;
}

/** A claim's jobs: those for the worker, and the outcomes of the rest. */
export type Split = Pick<Taken, "jobs" | "suspect"> & { outcomes: Outcome<Held>[] };

export const IN_ORDER: Limits = { perKey: 1 };

/** What differs between kinds of worker. */
export interface ClaimTerms {
  lease: string;
  /** Each key is held by one worker at a time, which may be given several of its jobs, in order. */
  isOrdered?: boolean;
  /** As in `ClaimRequest`. */
  takesOnlyExpired?: boolean;
  split(shard: RemoteShard, reply: ClaimReply): Split | Promise<Split>;
}

function usualTerms(wanted: Wanted): ClaimTerms {
  const lease = newLease(wanted.leaseFor);
  return { lease, split: (shard, reply) => splitClaim(shard, reply, lease, wanted) };
}

/**
 * Claims once for a remote worker. As a drain would, it also does due maintenance and settles the
 * jobs that must not run.
 */
export async function takeFrom(
  deps: RemoteDeps,
  name: string,
  wanted: Wanted,
  terms = usualTerms(wanted),
): Promise<Taken> {
  const shard = new RemoteShard(deps, name);
  const limit = wanted.capacity - wanted.holds;
  const request = {
    queue: name,
    lease: terms.lease,
    limit,
    leaseFor: wanted.leaseFor,
    consumer: wanted.consumer,
    maxBytes: MAX_CLAIM_BYTES,
    ...(terms.takesOnlyExpired
      ? { takesOnlyExpired: true }
      : terms.isOrdered && limit > 1 && { fillsWithSameKeys: true }),
  };
  const { limits: own, declaration: declared } = shard.settings;
  const added = terms.isOrdered && IN_ORDER;
  const limits = { ...own, ...added };
  const declaration = { ...declared, limits: { ...declared.limits, ...added } };
  const nothingElse = { acks: [], retries: [], extensions: [], limits, declaration };
  const claim = (): Promise<ClaimReply> =>
    deps.client.call((store) => store.claim({ ...request, ...nothingElse }));
  let reply = await claim();
  for (let claims = 1; reply.isBehind && claims < MOST_CLAIMS; claims++) reply = await claim();
  const now = deps.clock.now();
  const nextDue = new NextDue();
  nextDue.note(reply, limit, now);
  const maintenance = new Maintenance(deps, name);
  maintenance.note(reply, now);
  const needsMaintenance = maintenance.dueAt <= now;
  if (needsMaintenance) await maintenance.run(now);

  const { jobs, outcomes, suspect } = await terms.split(shard, reply);
  // A fault is only reported, so that the worker still gets its jobs. The others return when their
  // lease ends.
  const report = (error: MillraceError): void => deps.reportError(error, shard.settings.queue);
  if (outcomes.length > 0) await shard.settle(outcomes).catch(report);
  if (jobs.length > 0) {
    const changed = jobs.map(({ claimed }) => claimed.id);
    await deps.notifier.notify({ shard: name, changed, hasWork: nextDue.hasBacklog });
  }
  // A schedule that could not be fired stays due, and must not be tried without a pause.
  const lookAt = needsMaintenance ? now + MAINTENANCE_PAUSE : maintenance.dueAt;
  return { jobs, suspect, lookAt: Math.min(nextDue.dueAt, lookAt) };
}

const MAINTENANCE_PAUSE = 50;
// While the store is behind. After these the worker gets no jobs, and asks again.
const MOST_CLAIMS = 10;

function splitClaim(
  shard: RemoteShard,
  reply: ClaimReply,
  lease: string,
  { holds, signal }: Wanted,
): Split {
  const { rules } = shard;
  const jobs: Held[] = [];
  const outcomes: Outcome<Held>[] = [];
  let suspect: ClaimedJob | undefined;
  for (const claimed of reply.jobs) {
    const job = { claimed, lease, progress: undefined, isUnstarted: reply.hasRate };
    // Any job may be a remote worker's but a built-in one, which only a drain can run.
    const policy = isBuiltIn(claimed.name) ? undefined : shard.policyOf(claimed.name);
    const outcome = rules.triage(job, policy, reply.now);
    if (outcome) {
      outcomes.push(outcome);
      continue;
    }
    if (isSuspect(claimed)) suspect ??= claimed;
    const fits = !suspect || holds + jobs.length === 0;
    if (fits && !signal?.aborted) jobs.push(job);
    else outcomes.push(rules.handedBack(job));
  }
  return { jobs, outcomes, suspect };
}
