import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, LEASE, retryOf } from "./subject.ts";

export const claiming: Cases = {
  async "finds nothing in a queue that has never held a job"(s) {
    await s.anotherQueue().add();
    const expected = { jobs: [], refused: [], nextDueAt: null, now: s.clock.now() };
    expectFields(await s.claim(), expected, "the reply");
  },

  async "returns what a consumer needs and marks the job running"(s) {
    const given = { name: "mail", input: "[1]", meta: '{"a":"b"}', keepFor: 7 };
    const enqueuedAt = s.clock.now();
    const id = await s.add(given);
    await s.clock.advance(5);
    const { jobs } = await s.claim();
    expectEqual(jobs, [{ id, ...given, attempts: 0, lostLeases: 0, enqueuedAt }], "the jobs");
    expectFields(await s.get(id), { state: "running", startedAt: enqueuedAt + 5 }, "the job");
  },

  async "goes by priority, then due time, then id"(s) {
    const [low, second, third, first, urgent] = await s.enqueue([
      s.job({ priority: 10 }),
      s.job({ priority: 2 }),
      s.job({ priority: 2 }),
      s.job({ priority: 2, runAt: s.clock.now() - 1 }),
      s.job({ priority: -1 }),
    ]);
    const order = [...(await s.claimIds({ limit: 3 })), ...(await s.claimIds())];
    expectEqual<unknown>(order, [urgent, first, second, third, low], "the order");
  },

  async "keeps to its limit"(s) {
    const ids = await s.addMany(1000);
    expectEqual(await s.claimIds({ limit: 0 }), [], "a claim of none");
    expectEqual(await s.claimIds({ limit: 1 }), ids.slice(0, 1), "a claim of one");
    expectEqual(await s.claimIds({ limit: 500 }), ids.slice(1, 501), "a claim of 500");
  },

  async "keeps to its bytes, but always gives one job"(s) {
    for (const size of [1000, 100_000]) {
      const ids = await s.addMany(4, { input: `"${"x".repeat(size - 2)}"` });
      expectEqual(await s.claimIds({ maxBytes: 10 }), ids.slice(0, 1), "with no room");
      expectEqual(await s.claimIds({ maxBytes: size * 2.5 }), ids.slice(1, 3), "with room for two");
      await s.claim();
    }
  },

  async "gives a scheduled job at its time and not before"(s) {
    const id = await s.add({ delay: 1000 });
    await s.clock.advance(999);
    expectEqual(await s.claimIds(), [], "early");
    await s.clock.advance(1);
    expectEqual(await s.claimIds(), [id], "on time");
  },

  async "says when work is next due"(s) {
    const now = s.clock.now();
    await s.add({ delay: 2 * LEASE });
    expectFields(await s.claim(), { nextDueAt: now + 2 * LEASE }, "with a scheduled job");
    await s.addMany(2);
    expectFields(await s.claim({ limit: 1 }), { nextDueAt: now }, "with a job left ready");
    expectFields(await s.claim(), { nextDueAt: now + LEASE }, "with leases out");
  },

  async "never gives one job to two racing claims"(s) {
    const ids = await s.addMany(200);
    const claims = await Promise.all(Array.from({ length: 10 }, () => s.claimIds({ limit: 25 })));
    const rest = await s.claimIds({ limit: 200 });
    expectEqual([...claims.flat(), ...rest].sort(), ids, "the jobs claimed");
  },

  async "when repeated, renews the same jobs and takes no more"(s) {
    const ids = await s.addMany(4);
    const first = await s.claim({ lease: "same-token", limit: 2 });
    await s.clock.advance(LEASE + 1);
    const repeat = await s.claim({ lease: "same-token", limit: 2 });
    expectEqual(repeat.jobs, first.jobs, "the jobs of a repeat");
    expectEqual(await s.claimIds(), ids.slice(2), "the jobs left");
  },

  async "when a repeat races the first try, both get the same jobs"(s) {
    const ids = await s.addMany(40);
    for (let round = 0; round < 4; round++) {
      const tries = Array.from({ length: 4 }, () =>
        s.claimIds({ lease: s.queue + round, limit: 10 }),
      );
      const expected = ids.slice(round * 10, round * 10 + 10);
      for (const each of await Promise.all(tries)) expectEqual(each, expected, "the jobs of a try");
    }
  },

  async "applies outcomes and extensions before it recovers leases"(s) {
    await s.addMany(3);
    const [done, failed, slow] = (await s.claim()).held;
    if (!(done && failed && slow)) throw new Error("Three jobs should have been claimed.");
    const next = await s.add();
    await s.clock.advance(LEASE + 1);
    const retries = [retryOf(failed, { delay: 50 })];
    const reply = await s.claim({ acks: [ackOf(done)], retries, extensions: [slow] });
    expectEqual([idsOf(reply.jobs), reply.refused], [[next], []], "the jobs and refusals");
    expectFields(await s.get(done.id), { state: "succeeded" }, "the acked job");
    expectFields(await s.get(failed.id), { state: "scheduled" }, "the retried job");
    expectFields(await s.get(slow.id), { state: "running", lostLeases: 0 }, "the extended job");
  },

  async "takes jobs after another claim only once that one holds some, if the store overlaps claims"(
    s,
  ) {
    const [first, second] = [await s.add(), await s.add()];
    // Only a store that overlaps claims is ever sent `after`.
    const after = s.store.overlapsClaims ? "leader" : undefined;
    if (after) expectEqual(await s.claimIds({ after }), [], "the jobs of a claim that overtook");
    expectEqual(await s.claimIds({ lease: "leader", limit: 1 }), [first], "the first claim's jobs");
    expectEqual(await s.claimIds({ after }), [second], "the second claim's jobs");
  },
};
