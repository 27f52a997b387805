import { type SQL, sql } from "drizzle-orm";
import { type JobState, LIVE_STATES } from "../../src/job/state.ts";
import { type CancelRequest, type ChangeRequest, REVIVABLE_STATES } from "../../src/store/admin.ts";
import {
  type ClaimedJob,
  type ClaimReply,
  type ClaimRequest,
  type EnqueueRequest,
  type Leased,
  MAX_ERRORS,
  type Refusal,
  type SweepReply,
  type SweepRequest,
} from "../../src/store/queue.ts";
import { READIED_PER_CLAIM } from "../sql/claiming.ts";
import { idsOrHolders } from "../sql/key-holders.ts";
import { arrayOf, type Call, column, invoke } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";

// The arguments of the functions in functions/, which hold the SQL.

type Options = PostgresDialectOptions;
type SettleRequest = Pick<ClaimRequest, "queue"> & Partial<ClaimRequest>;

const asItIs = <T>(value: T): T => value;

export function enqueue(options: Options, { queue, jobs }: EnqueueRequest): Call<string[]> {
  const expression = invoke(options, "enqueue", {
    queue,
    channel: options.channel,
    ids: arrayOf(jobs.map((job) => job.id)),
    names: column(jobs, (job) => job.name),
    priorities: column(jobs, (job) => job.priority),
    run_ats: column(jobs, (job) => job.runAt),
    delays: column(jobs, (job) => job.delay),
    keys: column(jobs, (job) => job.idempotencyKey),
    keep_fors: column(jobs, (job) => job.keepFor),
    metas: column(jobs, (job) => job.meta),
    inputs: arrayOf(jobs.map((job) => job.input)),
  });
  const read = (holders: Record<string, string>): string[] =>
    idsOrHolders(jobs, new Map(Object.entries(holders)));
  return { expression, read };
}

interface Write {
  of: Leased & { attempts?: number; lostLeases?: number; error?: string | null };
  state: JobState | "deleted";
  wait: number | null | undefined;
  result?: string | null;
}

function writesOf({ acks = [], retries = [], extensions = [], leaseFor }: SettleRequest): Write[] {
  const writes: Write[] = [];
  for (const of of acks) {
    if (of.keepFor === 0) writes.push({ of, state: "deleted", wait: null });
    else writes.push({ of, state: of.state, wait: of.keepFor, result: of.result });
  }
  for (const of of retries)
    writes.push({ of, state: of.delay ? "scheduled" : "ready", wait: of.delay });
  for (const of of extensions) writes.push({ of, state: "running", wait: leaseFor });
  return writes;
}

function settling(options: Options, request: SettleRequest): SQL {
  const writes = writesOf(request);
  if (writes.length === 0) return sql`'[]'::json`;
  return invoke(options, "settle", {
    queue: request.queue,
    channel: options.channel,
    after: request.after,
    max_errors: MAX_ERRORS,
    ids: arrayOf(writes.map(({ of }) => of.id)),
    leases: column(writes, ({ of }) => of.lease),
    states: column(writes, ({ state }) => state),
    waits: column(writes, ({ wait }) => wait),
    progress: column(writes, ({ of }) => of.progress),
    attempts: column(writes, ({ of }) => of.attempts),
    lost_leases: column(writes, ({ of }) => of.lostLeases),
    errors: column(writes, ({ of }) => of.error),
    results: column(writes, ({ result }) => result),
  });
}

/** An `ack`, a `retry` or an `extend`. */
export function settle(options: Options, request: SettleRequest): Call<Refusal[]> {
  return { expression: settling(options, request), read: asItIs };
}

export function claim(options: Options, request: ClaimRequest): Call<ClaimReply> {
  const expression = invoke(options, "claim", {
    queue: request.queue,
    lease: request.lease,
    after: request.after,
    lease_for: request.leaseFor,
    limit: request.limit,
    max_bytes: request.maxBytes,
    ready_limit: READIED_PER_CLAIM,
    refused: settling(options, request),
  });
  const read = (reply: Omit<ClaimReply, "jobs">, fields: string[]): ClaimReply => ({
    ...reply,
    // Copied, or one long job's id would keep the whole reply in memory.
    jobs: unpackJobs(structuredClone(fields)),
  });
  return { expression, turn: request.lease, read };
}

function unpackJobs(fields: readonly string[]): ClaimedJob[] {
  const jobs: ClaimedJob[] = [];
  for (let at = 0; at < fields.length; at += 5) {
    const rest = fields[at + 4];
    const [meta, attempts, lostLeases, keepFor] = rest ? JSON.parse(rest) : [null, 0, 0, null];
    const [id, name] = [fields[at] as string, fields[at + 1] as string];
    const [input, enqueuedAt] = [fields[at + 2] || null, Number(fields[at + 3])];
    jobs.push({ id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt });
  }
  return jobs;
}

export function sweep(options: Options, { queue, limit }: SweepRequest): Call<SweepReply> {
  return { expression: invoke(options, "sweep", { queue, limit }), read: asItIs };
}

export function cancel(options: Options, request: CancelRequest): Call<boolean> {
  return change(options, request, LIVE_STATES, "cancelled");
}

export function revive(options: Options, request: ChangeRequest): Call<boolean> {
  return change(options, request, REVIVABLE_STATES, "ready");
}

function change(
  options: Options,
  { queue, id, token, keepFor }: ChangeRequest & Partial<CancelRequest>,
  from: readonly JobState[],
  to: JobState,
): Call<boolean> {
  const { channel } = options;
  const args = { queue, channel, id, token, from: arrayOf(from), to, keep_for: keepFor };
  return { expression: invoke(options, "change", args), read: asItIs };
}
