// The fixture that every conformance case receives, with shorthand for each store operation.

import { newJobId, newToken } from "../../core/job/id.ts";
import { JOB_STATES } from "../../core/job/state.ts";
import type {
  AmendRequest,
  CancelReply,
  ListReply,
  ListRequest,
  StoredJob,
} from "../../store/admin.ts";
import type { DeliverReply } from "../../store/journal.ts";
import type { ConfigureRequest, Limits } from "../../store/limits.ts";
import type { MetricsRequest, StoredMetrics } from "../../store/metrics.ts";
import type {
  Ack,
  ClaimReply,
  ClaimRequest,
  Leased,
  Message,
  NewJob,
  Refusal,
  Retry,
  SweepReply,
} from "../../store/queue.ts";
import type { Store } from "../../store/store.ts";
import type { TestClock } from "../clock.ts";
import { expectEqual, idsOf } from "./expect.ts";

export type Cases = Record<string, (subject: Subject) => Promise<void>>;

/** Cases for an optional feature, which pass at once on a store that lacks it. */
export function onlyFor(has: (store: Store) => unknown, cases: Cases): Cases {
  const guarded = Object.entries(cases).map(([name, check]) => [
    name,
    async (subject: Subject) => (has(subject.store) ? check(subject) : undefined),
  ]);
  return Object.fromEntries(guarded);
}

export const LEASE = 30_000;
export const KEEP = 3_600_000;

export function ackOf(held: Leased, fields: Partial<Ack> = {}): Ack {
  const usual = {
    state: "succeeded",
    attempts: 1,
    result: null,
    error: null,
    keepFor: KEEP,
  } as const;
  return { ...held, ...usual, ...fields };
}

export function retryOf(held: Leased, fields: Partial<Retry> = {}): Retry {
  return { ...held, delay: null, attempts: 0, lostLeases: 0, error: null, ...fields };
}

/** One queue of the store under test, with defaults for what a case does not care about. */
export class Subject {
  readonly store: Store;
  readonly clock: TestClock;
  readonly queue = `test-${newToken()}`;
  /** Declared with each claim. */
  limits: Limits = {};

  constructor(store: Store, clock: TestClock) {
    this.store = store;
    this.clock = clock;
  }

  anotherQueue(): Subject {
    return new Subject(this.store, this.clock);
  }

  job(fields: Partial<NewJob> = {}): NewJob {
    const unset = { input: null, meta: null, runAt: null, idempotencyKey: null, keepFor: null };
    return { id: newJobId(this.queue), name: "job", priority: 0, delay: 0, ...unset, ...fields };
  }

  enqueue(jobs: readonly NewJob[]): Promise<string[]> {
    return this.store.enqueue({ queue: this.queue, jobs });
  }

  async add(fields: Partial<NewJob> = {}): Promise<string> {
    return (await this.enqueue([this.job(fields)]))[0] as string;
  }

  addMany(count: number, fields: Partial<NewJob> = {}): Promise<string[]> {
    return this.enqueue(Array.from({ length: count }, () => this.job(fields)));
  }

  async claim(fields: Partial<ClaimRequest> = {}): Promise<ClaimReply & { held: Leased[] }> {
    const request: ClaimRequest = {
      queue: this.queue,
      lease: newToken(),
      leaseFor: LEASE,
      limit: 100,
      maxBytes: 4_000_000,
      acks: [],
      retries: [],
      extensions: [],
      limits: this.limits,
      ...fields,
    };
    const reply = await this.store.claim(request);
    return { ...reply, held: reply.jobs.map(({ id }) => ({ id, lease: request.lease })) };
  }

  async claimIds(fields: Partial<ClaimRequest> = {}): Promise<string[]> {
    return idsOf((await this.claim(fields)).jobs);
  }

  /** Adds a job and claims it. No other job may be ready. */
  async running(fields: Partial<NewJob> = {}): Promise<Leased> {
    const id = await this.add(fields);
    const { held } = await this.claim();
    expectEqual(idsOf(held), [id], "the jobs claimed");
    return held[0] as Leased;
  }

  async finished(fields: Partial<Ack> = {}, job: Partial<NewJob> = {}): Promise<string> {
    const held = await this.running(job);
    expectEqual(await this.ack(held, fields), [], "refusals of an ack");
    return held.id;
  }

  ack(held: Leased, fields: Partial<Ack> = {}): Promise<Refusal[]> {
    return this.store.ack({ queue: this.queue, acks: [ackOf(held, fields)] });
  }

  retry(held: Leased, fields: Partial<Retry> = {}): Promise<Refusal[]> {
    return this.store.retry({ queue: this.queue, retries: [retryOf(held, fields)] });
  }

  extend(held: Leased, leaseFor = LEASE): Promise<Refusal[]> {
    return this.store.extend({ queue: this.queue, extensions: [held], leaseFor });
  }

  /** Each entry's body is its name. */
  save(held: Leased, names: readonly string[], sends: Message[] = []): Promise<Refusal[]> {
    const entries = names.map((name) => ({ name, body: name }));
    return this.store.save({ queue: this.queue, saves: [{ ...held, entries, sends }] });
  }

  async entryNames(id: string): Promise<string[]> {
    const { entries } = await this.store.journal({
      queue: this.queue,
      ids: [id],
      maxBytes: 4_000_000,
    });
    return entries.map(({ name }) => name);
  }

  send(job: string, name: string, { weight = 1, onlyLive = false } = {}): Promise<DeliverReply> {
    const letters = [{ job, name, body: name, weight }];
    return this.store.deliver({ queue: this.queue, letters, onlyLive });
  }

  sweep(limit = 100): Promise<SweepReply> {
    return this.store.sweep({ queue: this.queue, limit });
  }

  async cancel(id: string, token = newToken()): Promise<boolean> {
    return (await this.cancelAll([id], token)).ids.includes(id);
  }

  cancelAll(ids: readonly string[], token = newToken()): Promise<CancelReply> {
    return this.store.cancel({ queue: this.queue, ids, token, keepFor: KEEP, noticePrefix: token });
  }

  outbox(delivered: string[] = [], limit = 100, maxBytes = 4_000_000): Promise<Message[]> {
    return this.store.outbox({ queue: this.queue, delivered, limit, maxBytes });
  }

  async revive(id: string, token = newToken()): Promise<boolean> {
    return (await this.store.revive({ queue: this.queue, ids: [id], token })).includes(id);
  }

  amend(id: string, change: Partial<AmendRequest>): Promise<boolean> {
    return this.store.amend({ queue: this.queue, id, token: newToken(), ...change });
  }

  configure(change: Partial<ConfigureRequest>): Promise<void> {
    return this.store.configure({ queue: this.queue, ...change });
  }

  /** How long until the stats say that something is due, or `null` if nothing will be. */
  async dueIn(): Promise<number | null> {
    const [stats] = await this.store.stats({ queue: this.queue });
    const dueAt = stats?.nextDueAt ?? null;
    return dueAt === null ? null : Math.max(0, dueAt - this.clock.now());
  }

  async metrics(history?: MetricsRequest["history"]): Promise<StoredMetrics | undefined> {
    return (await this.store.metrics({ queue: this.queue, history }))[0];
  }

  get(id: string): Promise<StoredJob | null> {
    return this.store.get({ queue: this.queue, id });
  }

  list(fields: Partial<ListRequest> = {}): Promise<ListReply> {
    return this.store.list({ queue: this.queue, limit: 1000, maxBytes: 4_000_000, ...fields });
  }

  async listAll(fields: Partial<ListRequest> = {}): Promise<StoredJob[]> {
    const jobs: StoredJob[] = [];
    for (let more = true; more; ) {
      const page = await this.list({ ...fields, before: jobs.at(-1)?.id });
      jobs.push(...page.jobs);
      more = page.more && page.jobs.length > 0;
    }
    return jobs;
  }

  async expectCountersToMatchRows(): Promise<void> {
    const jobs = await this.listAll();
    const [stats] = await this.store.stats({ queue: this.queue });
    for (const state of JOB_STATES) {
      const rows = jobs.filter((job) => job.state === state).length;
      expectEqual(stats?.counts[state] ?? 0, rows, `the count of ${state} jobs`);
    }
  }
}
