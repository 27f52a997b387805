// Cases for export and import: dump, restore and inspect.

import { newJobId } from "../../core/job/id.ts";
import { shardName } from "../../core/job/shards.ts";
import type { RestoredJob, RestoreReply, RestoreRequest, WholeJob } from "../../store/transfer.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { type Cases, KEEP, LEASE, type Subject } from "./subject.ts";

const NOTHING: RestoreReply = {
  hasSettings: false,
  ids: [],
  messages: 0,
  schedules: 0,
  rejected: [],
};

export function restore(s: Subject, fields: Partial<RestoreRequest>): Promise<RestoreReply> {
  const none = { entries: [], jobs: [], messages: [], schedules: [] };
  return s.store.restore({ queue: s.queue, ...none, ...fields });
}

export function jobOf(s: Subject, fields: Partial<RestoredJob> = {}): RestoredJob {
  const now = s.clock.now();
  return {
    id: newJobId(s.queue),
    name: "job",
    state: "ready",
    enqueuedAt: now,
    runAt: now,
    priority: 0,
    attempts: 0,
    lostLeases: 0,
    entries: 0,
    keepFor: null,
    parent: null,
    input: null,
    result: null,
    progress: null,
    meta: null,
    errors: null,
    changeToken: null,
    key: null,
    uniqueKey: null,
    idempotencyKey: null,
    revivals: null,
    mail: null,
    awaits: null,
    expiresAt: null,
    startedAt: null,
    finishedAt: null,
    dueAt: null,
    ...fields,
  };
}

async function dump(
  s: Subject,
  after?: string,
  limit = 100,
  maxBytes = 8e6,
): Promise<[WholeJob[], boolean]> {
  const { items, more } = await s.store.dumpJobs({ queue: s.queue, after, limit, maxBytes });
  return [items, more];
}

const entryOf = (job: string, name: string): RestoreRequest["entries"][number] => ({
  job,
  name,
  at: 7,
  body: name,
});

export const transfer: Cases = {
  async "a dump gives back every field that was restored, and a repeat stores nothing"(s) {
    const now = s.clock.now();
    const large = (letter: string): string =>
      JSON.stringify(`${letter}\u0000\ud800é${'"'.repeat(500_000)}`);
    const errors = Array.from({ length: 100 }, (_, at) => ({
      at,
      message: `\u0000${"\\".repeat(3500)}`,
    }));
    const jobs = [
      jobOf(s, {
        state: "scheduled",
        runAt: now + 5,
        dueAt: now + 5,
        priority: -3,
        uniqueKey: "u",
      }),
      jobOf(s, { key: "k", expiresAt: now + 9, dueAt: now + 9, meta: '{"a":"b"}', input: "null" }),
      jobOf(s, { state: "waiting", revivals: 2, mail: 3, awaits: 4, parent: "p q", startedAt: 1 }),
      jobOf(s, {
        state: "succeeded",
        finishedAt: now,
        dueAt: now + KEEP,
        keepFor: KEEP,
        progress: "1",
        input: large("a"),
        result: large("b"),
        errors: JSON.stringify(errors),
        attempts: 101,
      }),
      jobOf(s, { state: "dead", finishedAt: 2, dueAt: now, lostLeases: 3, idempotencyKey: "i" }),
      jobOf(s, { state: "cancelled", finishedAt: 3, dueAt: now, changeToken: "t", uniqueKey: "u" }),
    ];
    expectEqual((await restore(s, { jobs })).ids.sort(), idsOf(jobs), "the jobs stored");
    const changed = jobs.map((job) => ({ ...job, attempts: 9, input: large("c") }));
    expectEqual(await restore(s, { jobs: changed }), NOTHING, "a repeat");
    const whole = jobs.map(({ entries: _, ...job }) => ({ ...job, queue: s.queue }));
    expectEqual(await dump(s), [whole, false], "the dump");
  },

  async "a dump of jobs goes by id, within its limits, and shows when each is due"(s) {
    const { id } = await s.running({ input: "123" });
    await s.anotherQueue().add();
    const ids = [id, ...(await s.addMany(3, { input: "123" }))];
    const page = async (...args: [string?, number?, number?]): Promise<unknown> => {
      const [jobs, more] = await dump(s, ...args);
      return [idsOf(jobs), more];
    };
    expectEqual(await page(undefined, 2), [ids.slice(0, 2), true], "the first page");
    expectEqual(await page(ids[1], 2), [ids.slice(2), false], "the last page");
    expectEqual(await page(undefined, 9, 9), [ids.slice(0, 3), true], "a page of 9 bytes");
    expectEqual(await page(undefined, 9, 0), [[id], true], "a page of none");
    expectFields(
      (await dump(s))[0][0],
      { state: "running", dueAt: s.clock.now() + LEASE },
      "the first job",
    );
  },

  async "restored jobs take turns by key, expire, fall due, wake and are deleted"(s) {
    const now = s.clock.now();
    s.limits = { perKey: 1 };
    await s.claim();
    const live = [
      ...["a", "a", "b"].map((key) => jobOf(s, { key })),
      jobOf(s, { state: "scheduled", runAt: now + 10, dueAt: now + 10 }),
      jobOf(s, { state: "waiting", revivals: 0, dueAt: now + 20 }),
      jobOf(s, { state: "waiting", revivals: 0, mail: 1, awaits: 2 }),
      jobOf(s, { key: "a", expiresAt: now + 30, dueAt: now + 30 }),
    ];
    const finished = (["succeeded", "dead", "cancelled"] as const).map((state) =>
      jobOf(s, { state, finishedAt: now, dueAt: now + 40 }),
    );
    await restore(s, { jobs: [...live, ...finished] });
    const [first, , other, delayed, asleep, listening, expiring] = idsOf(live);
    expectEqual<unknown>((await s.claimIds()).sort(), [first, other], "one job of each key");
    for (const id of [delayed, asleep, expiring]) {
      await s.clock.advance(10);
      expectEqual<unknown>(await s.claimIds(), [id], "the job whose time has come");
    }
    await s.send(listening as string, "letter");
    expectFields((await s.claim()).jobs[0], { id: listening, revivals: 0 }, "the job with mail");
    expectFields(await s.sweep(), { deleted: 0 }, "an early sweep");
    await s.clock.advance(10);
    expectFields(await s.sweep(), { deleted: 3 }, "a sweep");
  },

  async "a job is restored only after its whole journal, which a repeat leaves alone"(s) {
    const job = jobOf(s, { entries: 2, revivals: 0, uniqueKey: "u" });
    const [one, two] = [entryOf(job.id, "1"), entryOf(job.id, "2")];
    const early = await restore(s, { entries: [one, one], jobs: [job] });
    expectEqual(early, { ...NOTHING, rejected: [{ id: job.id, holder: null }] }, "too early");
    expectEqual(await s.claimIds(), [], "the jobs claimed");
    expectFields(await restore(s, { entries: [two], jobs: [job] }), { ids: [job.id] }, "the rest");
    const { entries } = await s.store.journal({ queue: s.queue, ids: [job.id], maxBytes: 100 });
    expectEqual(entries, [one, two], "the journal");
    await s.add({ unique: { key: "u", replaces: true } });
    expectEqual(await restore(s, { entries: [one, two], jobs: [job] }), NOTHING, "a repeat");
    expectEqual(await s.entryNames(job.id), [], "the journal of the replacement");
  },

  async "a job whose key is held is rejected, and leaves no entries"(s) {
    const holders = [
      await s.add({ idempotencyKey: "i" }),
      await s.add({ unique: { key: "u", replaces: false } }),
    ];
    const first = jobOf(s, { uniqueKey: "v" });
    const rival = jobOf(s, { idempotencyKey: "i", entries: 2, revivals: 0 });
    const rivals = [rival, jobOf(s, { uniqueKey: "u" }), jobOf(s, { uniqueKey: "v" })];
    await restore(s, { entries: [entryOf(rival.id, "1")] });
    const reply = await restore(s, { entries: [entryOf(rival.id, "2")], jobs: [first, ...rivals] });
    expectEqual(reply.ids, [first.id], "the jobs stored");
    expectEqual(
      reply.rejected.sort((a, b) => (a.id < b.id ? -1 : 1)),
      rivals.map(({ id }, place) => ({ id, holder: holders[place] ?? first.id })),
      "the jobs rejected",
    );
    expectEqual(await s.entryNames(rival.id), [], "the entries left");
  },

  async "messages are restored once, and dumped in pages"(s) {
    const messages = ["a", "b", "c"].map((id) => ({
      id,
      body: id === "a" ? '"\n'.repeat(550_000) : id,
    }));
    expectFields(await restore(s, { messages }), { messages: 3 }, "the reply");
    const queued = messages.map((message) => ({ ...message, queue: s.queue }));
    const request = { queue: s.queue, limit: 2, maxBytes: 5 };
    expectEqual(
      await s.store.dumpOutbox(request),
      { items: queued.slice(0, 1), more: true },
      "a page",
    );
    const rest = await s.store.dumpOutbox({ ...request, after: { queue: s.queue, id: "a" } });
    expectEqual(rest, { items: queued.slice(1), more: false }, "the next");
    await s.outbox(["a", "b"]);
    expectEqual(await restore(s, { messages }), NOTHING, "a repeat");
    expectEqual(idsOf(await s.outbox()), ["c"], "the outbox");
  },

  async "schedules are restored once, and do not replace the queue's own"(s) {
    const { queue } = s;
    const to = { revision: "r", dueAt: s.clock.now() + 5, isDeclared: true, state: "{}" };
    const schedules = ["new", "own"].map((name) => ({ ...to, name }));
    const own = { ...to, revision: "own", dueAt: null };
    await s.store.changeSchedules({
      queue,
      changes: [{ name: "own", from: null, to: own, jobs: [] }],
    });
    expectFields(await restore(s, { schedules }), { schedules: 1 }, "the reply");
    const kept = [
      { ...to, name: "new", queue },
      { ...own, name: "own", queue },
    ];
    expectEqual((await s.store.schedules({ queue, limit: 9 })).schedules, kept, "the schedules");
    await s.store.changeSchedules({
      queue,
      changes: [{ name: "new", from: "r", to: null, jobs: [] }],
    });
    expectEqual(await restore(s, { schedules }), NOTHING, "a repeat");
    const other = s.anotherQueue();
    await restore(other, { schedules });
    expectEqual(await other.dueIn(), 5, "the wait of a queue that has only schedules");
  },

  async "settings are restored once, beneath the queue's own"(s) {
    const gate = async (of: Subject): Promise<object> => {
      const [stats] = await of.store.stats({ queue: of.queue });
      return { isPaused: stats?.isPaused, overrides: stats?.overrides };
    };
    const settings = {
      isPaused: true,
      overrides: { limit: 1, perKey: null, rate: { limit: 1, per: 2 } },
    };
    const fresh = s.anotherQueue();
    expectFields(await restore(fresh, { settings }), { hasSettings: true }, "the reply");
    expectEqual(await gate(fresh), settings, "a new queue's settings");
    await fresh.configure({ isPaused: false, overrides: null });
    expectEqual(await restore(fresh, { settings }), NOTHING, "a repeat");
    expectEqual(await gate(fresh), { isPaused: false, overrides: {} }, "after the repeat");
    await s.configure({ isPaused: true, overrides: { limit: null } });
    await restore(s, { settings: { ...settings, isPaused: false } });
    const merged = { isPaused: true, overrides: { ...settings.overrides, limit: null } };
    expectEqual(await gate(s), merged, "a used queue's settings");
  },

  async "a store without shards takes a shard's name for its queue's"(s) {
    const queue = shardName(s.queue, 1);
    const job = s.job({ id: newJobId(queue) });
    await s.store.enqueue({ queue, jobs: [job] });
    const place = s.store.usesShards ? queue : s.queue;
    expectFields(await s.store.get({ queue, id: job.id }), { queue: place }, "the job");
    expectEqual(
      await s.store.amend({ queue, id: job.id, token: "t", priority: 1 }),
      true,
      "a change",
    );
    expectEqual(await s.claimIds({ queue: place }), [job.id], "the jobs claimed");
  },

  async "an inspection gives the schema's version and the database's size"(s) {
    await s.add();
    const { schema, sizes } = await s.store.inspect(s.store.usesShards ? { queue: s.queue } : {});
    expectEqual(schema.version, schema.expected, "the version");
    expectEqual(
      sizes.filter(({ kind }) => kind === "database").length,
      1,
      "the sizes of databases",
    );
  },
};
