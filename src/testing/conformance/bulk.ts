// Cases for calls that carry many jobs, where a store may take a fast path.

import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, KEEP, LEASE } from "./subject.ts";

// Large enough to trigger any bulk fast path that a store has.
const MANY = 150;

export const bulk: Cases = {
  async "many like jobs are stored once, however much of their call is a repeat"(s) {
    const like = { priority: 3, delay: 5, meta: '{"a":"b"}', keepFor: 7 };
    const inputs = [null, '"\\u001f\\"\\\\"', "[1,\n2]", "null"];
    const jobs = Array.from({ length: MANY }, (_, n) => s.job({ ...like, input: inputs[n % 4] }));
    for (const sent of [jobs.slice(20), jobs, jobs]) {
      expectEqual(await s.enqueue(sent), idsOf(sent), "the ids");
    }
    expectFields(await s.get(jobs[30]?.id ?? ""), { state: "scheduled", priority: 3 }, "a job");
    await s.expectCountersToMatchRows();
    await s.clock.advance(5);
    const claimed = (await s.claim({ limit: 1000 })).jobs;
    expectEqual(
      claimed.map(({ id, input, meta, keepFor }) => [id, input, meta, keepFor]),
      jobs.map(({ id, input, meta, keepFor }) => [id, input, meta, keepFor]),
      "the jobs",
    );
  },

  async "many acks keep their own results, and only the stale ones are refused"(s) {
    await s.addMany(MANY);
    const { held } = await s.claim({ limit: MANY });
    const results = [null, '"\\u0000\\"é"', JSON.stringify("x".repeat(20_000)), "12"];
    const acks = held.map((each, n) => ackOf(each, { result: results[n % 4] }));
    const cancelled = held[70] as Leased;
    await s.cancel(cancelled.id);
    for (const call of ["a first call", "its repeat"]) {
      const refused = await s.store.ack({ queue: s.queue, acks });
      expectEqual(refused, [{ ...cancelled, reason: "cancelled" }], `the refusals of ${call}`);
    }
    const stale = acks.map((ack) => ({ ...ack, lease: "stale", result: "0" }));
    const refused = await s.store.ack({ queue: s.queue, acks: stale });
    expectEqual(refused.length, MANY, "the refusals of a stale lease");
    expectEqual(
      (await s.listAll({ state: "succeeded" })).reverse().map(({ id, result }) => [id, result]),
      acks.filter(({ id }) => id !== cancelled.id).map(({ id, result }) => [id, result]),
      "the results",
    );
    expectEqual((await s.claim()).nextDueAt, null, "the next due time");
  },

  async "the jobs of one claim are settled, extended and recovered one by one"(s) {
    await s.addMany(5);
    const start = s.clock.now();
    const { held } = await s.claim();
    const [acked, extended, cancelled, ...abandoned] = held as [
      Leased,
      Leased,
      Leased,
      ...Leased[],
    ];
    await s.extend(extended, 3 * LEASE);
    await s.ack(acked);
    await s.cancel(cancelled.id);
    const running = await s.listAll({ state: "running" });
    expectEqual(idsOf(running).reverse(), idsOf([extended, ...abandoned]), "the running jobs");
    expectEqual((await s.sweep()).nextDueAt, start + LEASE, "the first lease end");
    await s.clock.advance(LEASE);
    expectFields(await s.sweep(1), { recovered: 1, more: true }, "the first sweep");
    expectFields(await s.sweep(), { recovered: 1, more: false }, "the second sweep");
    for (const { id } of abandoned) await s.cancel(id);
    expectEqual((await s.sweep()).nextDueAt, start + 3 * LEASE, "the last lease end");
    await s.cancel(extended.id);
    expectEqual((await s.sweep()).nextDueAt, null, "the next due time");
  },

  async "jobs that succeeded together are deleted in slices, each at its own time"(s) {
    await s.addMany(MANY);
    const { held } = await s.claim({ limit: MANY });
    const acks = held.map((each, n) => ackOf(each, { keepFor: n < 100 ? KEEP : 2 * KEEP }));
    await s.store.ack({ queue: s.queue, acks });
    await s.clock.advance(KEEP);
    expectFields(await s.sweep(60), { deleted: 60, more: true }, "the first sweep");
    expectFields(await s.sweep(60), { deleted: 40, more: false }, "the second sweep");
    const left = await s.listAll({ state: "succeeded" });
    expectEqual(idsOf(left).reverse(), idsOf(held.slice(100)), "the jobs left");
    await s.clock.advance(KEEP);
    expectFields(await s.sweep(), { deleted: MANY - 100, more: false }, "the last sweep");
  },
};
