// Cases for a queue's concurrency limit, for overrides of its limits, and for pausing.

import { newToken } from "../../core/job/id.ts";
import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, LEASE } from "./subject.ts";

export const limits: Cases = {
  async "limit counts every lease, and a slot refills in the claim that frees it"(s) {
    s.limits = { limit: 3 };
    const ids = await s.addMany(6);
    const { held } = await s.claim({ limit: 2 });
    const second = await s.claim();
    expectEqual(idsOf(second.jobs), ids.slice(2, 3), "the second claim");
    expectEqual(second.nextDueAt, s.clock.now() + LEASE, "what is due while it is full");
    expectEqual(await s.claimIds(), [], "a claim while it is full");
    const acks = held.map((each) => ackOf(each));
    expectEqual(await s.claimIds({ acks }), ids.slice(3, 5), "a claim with two acks");
  },

  async "a lost lease and a cancel each free one slot, and a stale ack frees none"(s) {
    s.limits = { limit: 1 };
    const [a, b] = (await s.addMany(3)) as [string, string];
    const stale = (await s.claim()).held[0] as Leased;
    await s.clock.advance(LEASE);
    expectEqual(await s.claimIds(), [a], "after the lease ran out");
    expectEqual(await s.claimIds({ acks: [ackOf(stale)] }), [], "after a stale ack");
    await s.cancel(a);
    expectEqual(await s.dueIn(), 0, "the wait after a cancel");
    expectEqual(await s.claimIds(), [b], "after a cancel");
  },

  async "claims made at once keep to the limit"(s) {
    s.limits = { limit: 7, perKey: 2 };
    await s.enqueue(Array.from({ length: 40 }, (_, n) => s.job({ key: `k${n % 5}` })));
    const claims = await Promise.all(Array.from({ length: 8 }, () => s.claim({ limit: 2 })));
    expectEqual(claims.flatMap(({ jobs }) => jobs).length, 7, "the jobs claimed");
  },

  async "an override outranks what consumers declare, until it is removed"(s) {
    s.limits = { limit: 1, perKey: 4 };
    await s.addMany(10);
    await s.configure({ overrides: { limit: 3 } });
    await s.configure({ overrides: { perKey: null } });
    expectEqual((await s.claimIds()).length, 3, "with the limit raised");
    const [stats] = await s.store.stats({ queue: s.queue });
    const gate = { declared: s.limits, overrides: { limit: 3, perKey: null } };
    expectFields(stats, gate, "the stats");
    expectEqual(await s.claimIds({ limits: {} }), [], "for a consumer that declares none");
    await s.configure({ overrides: null });
    expectEqual((await s.claimIds({ limits: { limit: 5 } })).length, 2, "with no override");
    await s.configure({ overrides: { limit: null } });
    expectEqual((await s.claimIds()).length, 5, "with the limit lifted");
  },

  async "a paused queue settles jobs and hands none out"(s) {
    const held = await s.running();
    const waiting = [await s.add(), await s.add({ key: "k" })];
    await s.add({ delay: 5 });
    await s.configure({ isPaused: true });
    expectEqual(await s.dueIn(), LEASE, "the wait while a job still runs");
    const paused = await s.claim({ acks: [ackOf(held)] });
    expectFields(paused, { jobs: [], refused: [], isPaused: true, nextDueAt: null }, "the reply");
    await s.configure({ isPaused: false });
    expectEqual(await s.claimIds(), waiting, "after resuming");
  },

  async "a queue can be paused before its first job"(s) {
    await s.configure({ isPaused: true });
    expectEqual((await s.store.queues()).includes(s.queue), true, "whether it is listed");
    await s.add();
    expectEqual(await s.claimIds(), [], "the jobs claimed");
  },

  async "a repeated claim takes no more, and counts once against a rate"(s) {
    s.limits = { limit: 9, rate: { limit: 4, per: 1000 }, ratePerKey: { limit: 4, per: 1000 } };
    const ids = await s.addMany(9, { key: "k" });
    const request = { lease: newToken(), limit: 2 };
    for (const attempt of ["the first try", "the repeat"]) {
      expectEqual(await s.claimIds(request), ids.slice(0, 2), attempt);
    }
    expectEqual(await s.claimIds(), ids.slice(2, 4), "what the rates have left");
  },
};
