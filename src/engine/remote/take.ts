import type { MillraceError } from "../../core/errors.ts";
import { isBuiltIn } from "../../core/job/names.ts";
import type { ClaimReply } from "../../store/queue.ts";
import type { Runtime } from "../consumers.ts";
import { companyFor, FATAL_LOST_LEASES } from "../drain/crash-isolation.ts";
import type { Held } from "../drain/leases.ts";
import { Chores } from "../drain/maintenance.ts";
import { Outlook } from "../drain/next-due.ts";
import type { Outcome } from "../drain/outcome-rules.ts";
import { MAX_CLAIM_BYTES } from "../drain/store-call.ts";
import { newLease } from "./lease.ts";
import { RemoteShard } from "./shard.ts";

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
  /** If the next job has lost leases, the worker must hold fewer than this to be given it. */
  company: number;
}

/** One claim for a remote worker, and what a drain would do about its reply. */
export async function takeFrom(runtime: Runtime, name: string, wanted: Wanted): Promise<Taken> {
  const shard = new RemoteShard(runtime, name);
  const lease = newLease(wanted.leaseFor);
  const limit = wanted.capacity - wanted.holds;
  const request = {
    queue: name,
    lease,
    limit,
    leaseFor: wanted.leaseFor,
    consumer: wanted.consumer,
    maxBytes: MAX_CLAIM_BYTES,
  };
  const riders = { acks: [], retries: [], extensions: [], limits: shard.settings.limits };
  const reply = await runtime.call((store) => store.claim({ ...request, ...riders }));
  const now = runtime.clock.now();
  const outlook = new Outlook();
  outlook.note(reply, limit, now);
  const chores = new Chores(runtime, name, () => {});
  chores.note(reply, now);
  const hasChores = chores.dueAt <= now;
  if (hasChores) await chores.run(now);

  const { jobs, outcomes, company } = judge(shard, reply, lease, wanted);
  // The worker must get its jobs in any case. The others come back when their lease ends.
  const report = (error: MillraceError): void => runtime.reportError(error, shard.settings.queue);
  if (outcomes.length > 0) await shard.settle(outcomes).catch(report);
  if (jobs.length > 0) {
    const changed = jobs.map(({ claimed }) => claimed.id);
    await runtime.news.tell({ shard: name, changed, hasWork: outlook.hasBacklog });
  }
  // A schedule that could not be fired stays due, and must not be tried without a pause.
  const lookAt = hasChores ? now + CHORES_PAUSE : chores.dueAt;
  return { jobs, company, lookAt: Math.min(outlook.dueAt, lookAt) };
}

const CHORES_PAUSE = 50;

function judge(
  shard: RemoteShard,
  reply: ClaimReply,
  lease: string,
  { capacity, holds, signal }: Wanted,
): Pick<Taken, "jobs" | "company"> & { outcomes: Outcome<Held>[] } {
  const { verdicts } = shard;
  const jobs: Held[] = [];
  const outcomes: Outcome<Held>[] = [];
  let company = signal?.aborted ? 0 : capacity;
  for (const claimed of reply.jobs) {
    const job = { claimed, lease, progress: undefined };
    const { name, expiresAt = Infinity, lostLeases } = claimed;
    if (reply.now >= expiresAt) outcomes.push(verdicts.expired(job, shard.termsOf(name)));
    else if (isBuiltIn(name)) outcomes.push(verdicts.unknown(job, reply.now));
    else if (lostLeases >= FATAL_LOST_LEASES)
      outcomes.push(verdicts.convicted(job, shard.termsOf(name)));
    else {
      company = Math.min(company, companyFor(lostLeases, capacity));
      if (holds + jobs.length < company) jobs.push(job);
      else outcomes.push(verdicts.handedBack(job));
    }
  }
  return { jobs, outcomes, company: jobs.length === 0 && company < capacity ? company : Infinity };
}
