// Extends, acks and fails jobs for remote workers.

import { MillraceError } from "../../core/errors.ts";
import { validateResult } from "../../core/job/input.ts";
import type { JobState } from "../../core/job/state.ts";
import { PermanentError, RetryAfterError, Snooze } from "../../core/job/throwables.ts";
import { checkText } from "../../core/support/check.ts";
import { wallTime } from "../../core/support/clock.ts";
import { type Duration, parseDuration } from "../../core/support/duration.ts";
import { encodeValue } from "../../core/values/json.ts";
import { refOf } from "../../producer/job-ref.ts";
import type { StoredJob } from "../../store/admin.ts";
import type { Refusal } from "../../store/queue.ts";
import { Timings } from "../../store/timings.ts";
import type { Held } from "../drain/leases.ts";
import type { Outcome } from "../drain/outcome-rules.ts";
import { jobNotFound } from "../job-lookup.ts";
import { lengthOf } from "./lease.ts";
import { type RemoteDeps, RemoteShard, remoteConsumer } from "./shard.ts";

export interface Lease {
  id: string;
  lease: string;
}

export interface RemoteFailure {
  error?: { message: string; name?: string; code?: string; stack?: string };
  permanent?: boolean;
  retryAfter?: Duration;
  snooze?: Duration;
}

/** Returns how long the lease now lasts, at the least. */
export async function extendLease(
  deps: RemoteDeps,
  { id, lease }: Lease,
  options: { leaseFor?: Duration; progress?: unknown; worker?: string },
): Promise<number> {
  const shard = shardOf(deps, { id, lease });
  const leaseFor = shard.leaseFor(options.leaseFor, lengthOf(lease));
  const progress = encodeValue(options.progress, "progress") ?? undefined;
  const consumer = remoteConsumer(options.worker);
  const request = { queue: shard.name, leaseFor, consumer, extensions: [{ id, lease, progress }] };
  throwIfRefused(await deps.client.call((store) => store.extend(request)));
  if (progress !== undefined) await deps.notifier.notify({ shard: shard.name, changed: [id] });
  return leaseFor;
}

export async function ackJob(deps: RemoteDeps, held: Lease, result: unknown): Promise<JobState> {
  // A bad result is refused, so the worker can send a better one. A local handler's job would die
  // of it.
  encodeValue(result, "result");
  return settle(deps, held, async (shard, job) => {
    const { name } = job.claimed;
    const schema = deps.specs.get(name)?.remote?.result;
    if (schema) await validateResult(name, schema, result);
    return shard.rules.succeeded(job, shard.policyOf(name), result);
  });
}

export async function failJob(
  deps: RemoteDeps,
  held: Lease,
  failure: RemoteFailure,
): Promise<JobState> {
  const error = toThrown(failure);
  return settle(deps, held, (shard, job, state) => {
    const { rules } = shard;
    const terms = shard.policyOf(job.claimed.name);
    if (state === "running") return rules.failed(job, terms, error);
    // This may repeat a call that was applied. Send the same kind of write, so that the store
    // recognises it.
    return state === "dead" ? rules.failed(job, terms, error, true) : rules.handedBack(job);
  });
}

type Decide = (
  shard: RemoteShard,
  job: Held,
  state: JobState,
) => Outcome<Held> | Promise<Outcome<Held>>;

/**
 * Reads the job from the store before deciding its outcome, so that nothing rests on the worker's
 * word.
 */
async function settle(deps: RemoteDeps, { id, lease }: Lease, decide: Decide): Promise<JobState> {
  const shard = shardOf(deps, { id, lease });
  const stored = await deps.client.call((store) => store.get({ queue: shard.name, id }));
  if (!stored) throw refusal({ id, reason: "lost" });
  const outcome = await decide(shard, toHeld(stored, lease), stored.state);
  if (stored.state !== "running") {
    throwIfRefused(await shard.write([outcome]));
    return stored.state;
  }
  const { write } = outcome;
  const { startedAt, enqueuedAt, runAt } = stored;
  if (startedAt !== null) {
    const [waited, ran] = [
      startedAt - Math.max(enqueuedAt, runAt),
      wallTime(deps.clock) - startedAt,
    ];
    write.timings = new Timings().note(waited, ran).take();
  }
  throwIfRefused(await shard.settle([outcome]));
  return "state" in write ? write.state : write.delay ? "scheduled" : "ready";
}

function shardOf(deps: RemoteDeps, { id, lease }: Lease): RemoteShard {
  checkText(lease, "lease", 100);
  const ref = refOf(id);
  if (!ref) throw jobNotFound(id);
  return new RemoteShard(deps, ref.queue);
}

export function toHeld(stored: StoredJob, lease: string): Held {
  const { key, expiresAt, parent } = stored;
  const claimed = {
    ...stored,
    key: key ?? undefined,
    expiresAt: expiresAt ?? undefined,
    parent: parent ?? undefined,
  };
  return { claimed, lease, progress: undefined, isUnstarted: false };
}

/** What a handler would have thrown. */
function toThrown({ error, permanent, retryAfter, snooze }: RemoteFailure): Error {
  if (
    [permanent || undefined, retryAfter, snooze].filter((each) => each !== undefined).length > 1
  ) {
    throw new MillraceError("invalid_option", "Give only one of permanent, retryAfter and snooze.");
  }
  if (snooze !== undefined) return new Snooze(parseDuration(snooze, "snooze"));
  if (!error)
    throw new MillraceError("invalid_option", "error.message is needed, except with snooze.");
  const { message, name = "Error", code, stack } = error;
  const thrown = permanent
    ? new PermanentError(message)
    : retryAfter === undefined
      ? Object.assign(new Error(message), { code })
      : new RetryAfterError(parseDuration(retryAfter, "retryAfter"), message);
  return Object.assign(thrown, { name, stack });
}

function throwIfRefused([refused]: readonly Refusal[]): void {
  if (refused) throw refusal(refused);
}

function refusal({ id, reason }: Pick<Refusal, "id" | "reason">): MillraceError {
  if (reason === "cancelled")
    return new MillraceError("cancelled", `Job ${id} was cancelled. Stop work on it.`);
  const cause =
    reason === "replaced"
      ? "It was given a new input, and is queued again"
      : "The lease is wrong or has run out, or the job is already settled";
  return new MillraceError(
    "lease_lost",
    `This lease does not hold job ${id}. ${cause}. Stop work on it.`,
  );
}
