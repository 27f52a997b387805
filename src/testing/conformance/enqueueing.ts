import { expectEqual, expectFields, idsOf } from "./expect.ts";
import type { Cases } from "./subject.ts";

export const enqueueing: Cases = {
  async "stores every field"(s) {
    const given = { name: "mail", input: '{"to":1}', meta: '{"a":"b"}', priority: -3 };
    const id = await s.add({ ...given, idempotencyKey: "k" });
    const now = s.clock.now();
    expectEqual(
      await s.get(id),
      {
        id,
        queue: s.queue,
        ...given,
        idempotencyKey: "k",
        state: "ready",
        attempts: 0,
        lostLeases: 0,
        result: null,
        progress: null,
        errors: null,
        enqueuedAt: now,
        runAt: now,
        startedAt: null,
        finishedAt: null,
        key: null,
        uniqueKey: null,
        parent: null,
        keepFor: null,
        expiresAt: null,
      },
      "the job",
    );
  },

  async "schedules a job that is not due yet"(s) {
    const now = s.clock.now();
    const jobs = [s.job({ delay: 500 }), s.job({ runAt: now + 9 }), s.job({ runAt: now - 9 })];
    const [delayed, later, overdue] = await Promise.all(
      (await s.enqueue(jobs)).map((id) => s.get(id)),
    );
    expectFields(delayed, { state: "scheduled", runAt: now + 500 }, "a delayed job");
    expectFields(later, { state: "scheduled", runAt: now + 9 }, "a job for later");
    expectFields(overdue, { state: "ready", runAt: now - 9 }, "an overdue job");
  },

  async "takes thousands of jobs in one call, or none"(s) {
    expectEqual(await s.enqueue([]), [], "the ids of no jobs");
    const jobs = Array.from({ length: 2500 }, (_, n) =>
      s.job({ input: `"${"é".repeat(n % 900)}"` }),
    );
    expectEqual(await s.enqueue(jobs), idsOf(jobs), "the ids");
    expectEqual((await s.listAll()).length, 2500, "the jobs stored");
  },

  async "changes nothing when repeated, even after the job has started"(s) {
    const jobs = [s.job(), s.job({ idempotencyKey: "k" })];
    await s.enqueue(jobs);
    await s.claim();
    expectEqual(await s.enqueue(jobs), idsOf(jobs), "the ids of a repeat");
    expectEqual(await s.claimIds(), [], "jobs ready after a repeat");
  },

  async "answers with the holder of an idempotency key for as long as it is kept"(s) {
    const first = await s.finished({ keepFor: 1000 }, { idempotencyKey: "k", input: "1" });
    expectEqual(await s.add({ idempotencyKey: "k", input: "2" }), first, "the id");
    expectFields(await s.get(first), { input: "1", state: "succeeded" }, "the holder");
    await s.clock.advance(1000);
    await s.sweep();
    const next = s.job({ idempotencyKey: "k" });
    expectEqual(await s.enqueue([next]), [next.id], "the id once the holder is gone");
  },

  async "gives a key to the first job that has it in one call"(s) {
    const [first, plain] = [s.job({ idempotencyKey: "k", delay: 5 }), s.job()];
    const ids = await s.enqueue([first, plain, s.job({ idempotencyKey: "k" })]);
    expectEqual(ids, [first.id, plain.id, first.id], "the ids");
  },

  async "gives a key to one of many racing calls"(s) {
    const ids = await Promise.all(Array.from({ length: 20 }, () => s.add({ idempotencyKey: "k" })));
    expectEqual([...new Set(ids)], idsOf(await s.listAll()), "the ids returned");
    expectEqual(new Set(ids).size, 1, "the number of jobs");
  },

  async "keeps keys apart by job name and by queue"(s) {
    const ids = [
      await s.add({ idempotencyKey: "k", name: "a" }),
      await s.add({ idempotencyKey: "k", name: "b" }),
      await s.anotherQueue().add({ idempotencyKey: "k", name: "a" }),
    ];
    expectEqual(new Set(ids).size, 3, "the number of jobs");
  },

  async "keeps its jobs through further migrations"(s) {
    const id = await s.add();
    await Promise.all([s.store.migrate(), s.store.migrate()]);
    expectEqual(await s.claimIds(), [id], "the jobs claimed");
  },
};
