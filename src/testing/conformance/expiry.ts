import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, LEASE } from "./subject.ts";

export const expiry: Cases = {
  async "an expired job is handed out first, past every limit, and uses no rate"(s) {
    s.limits = { limit: 1, perKey: 1, rate: { limit: 2, per: 60_000 } };
    const held = await s.running({ key: "k" });
    const patient = await s.add({ key: "k" });
    const expiresAt = s.clock.now() + 100;
    const ids = [await s.add({ key: "k", expiresIn: 100 }), await s.add({ expiresAt })];
    expectFields(await s.claim(), { jobs: [], nextDueAt: expiresAt }, "before");
    await s.clock.advance(100);
    const expired = await s.claim();
    expectEqual(idsOf(expired.jobs), ids, "the jobs claimed");
    expectFields(expired.jobs[0], { expiresAt }, "the first");
    const acks = [held, ...expired.held].map((each) => ackOf(each));
    expectEqual(await s.claimIds({ acks }), [patient], "after");
  },

  async "a job that waits for a time is due at its expiry, if that comes first"(s) {
    const retried = await s.running({ expiresIn: 100 });
    await s.retry(retried, { delay: 5000 });
    const delayed = await s.add({ delay: 5000, expiresAt: s.clock.now() + 100 });
    const later = await s.add({ delay: 300, expiresIn: 100 });
    expectFields(
      await s.get(later),
      { expiresAt: s.clock.now() + 400 },
      "counted from its due time",
    );
    expectEqual(await s.dueIn(), 100, "the wait");
    await s.clock.advance(100);
    expectEqual((await s.claimIds()).sort(), [retried.id, delayed], "the jobs claimed");
  },

  async "an expiry outlasts a hand-back and a lost lease, but not a revival"(s) {
    s.limits = { rate: { limit: 1, per: 10 * LEASE } };
    const held = await s.running({ expiresIn: 100 });
    await s.retry(held);
    await s.clock.advance(100);
    expectEqual(await s.claimIds(), [held.id], "after a hand-back");
    await s.clock.advance(LEASE);
    const again = (await s.claim()).held;
    expectEqual(idsOf(again), [held.id], "after a lost lease");
    await s.ack(again[0] as Leased, { state: "dead" });
    await s.revive(held.id);
    expectFields(await s.get(held.id), { state: "ready", expiresAt: null }, "the revived job");
    expectEqual(await s.claimIds(), [], "a claim that the rate holds back");
  },
};
