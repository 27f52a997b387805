// Cases for visibility leases. A store without `regain` skips them.

import { newToken } from "../../core/job/id.ts";
import type { ClaimRequest, Leased } from "../../store/queue.ts";
import { VISIBILITY_PREFIX } from "../../store/visibility.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { type Cases, LEASE, onlyFor, type Subject } from "./subject.ts";

async function receive(s: Subject, fields: Partial<ClaimRequest> = {}): Promise<Leased[]> {
  const lease = VISIBILITY_PREFIX + s.clock.now() + newToken();
  return (await s.claim({ lease, ...fields })).held;
}

async function regain(s: Subject, leases: Leased[], leaseFor = 1000): Promise<string[]> {
  return idsOf((await s.store.regain?.({ queue: s.queue, leases, leaseFor })) ?? []).sort();
}

async function setEnd(s: Subject, held: Leased, leaseFor: number): Promise<unknown> {
  return s.store.setLeaseEnds?.({ queue: s.queue, leases: [{ ...held, leaseFor }] });
}

export const visibility: Cases = onlyFor((store) => store.regain, {
  async "one that runs out is an attempt, and neither a lost lease nor overdue"(s) {
    const id = await s.add();
    const progress = `{"firstReceivedAt":${s.clock.now()}}`;
    for (const attempts of [1, 2]) {
      const [held] = (await receive(s)) as [Leased];
      await s.clock.advance(LEASE);
      expectEqual((await s.metrics())?.overdueLeases, 0, "overdue leases");
      await (attempts === 1 ? s.sweep() : s.claim({ limit: 0 }));
      expectFields(
        await s.get(id),
        { state: "ready", attempts, lostLeases: 0, progress },
        "the job",
      );
      expectEqual(idsOf(await s.retry(held)), [id], "the refusals of a late retry");
    }
  },

  async "a lease's end moves either way, for one job of a claim, until it has passed"(s) {
    await s.addMany(2);
    const [a, b] = (await receive(s)) as [Leased, Leased];
    expectEqual(await setEnd(s, { ...a, lease: "stale" }, 0), [], "under another lease");
    expectEqual(await setEnd(s.anotherQueue(), a, 0), [], "on another queue");
    expectEqual(await setEnd(s, a, 1000), [a], "shortened");
    expectEqual(await setEnd(s, b, 2 * LEASE), [b], "lengthened");
    expectEqual(await s.dueIn(), 1000, "the wait for the first end");
    await s.clock.advance(1000);
    expectEqual(await setEnd(s, a, 1000), [], "once it has passed");
    expectEqual(await setEnd(s, a, 0), [a], "a repeat of an end at once");
    await s.clock.advance(LEASE);
    expectEqual(await s.claimIds(), [a.id], "the jobs claimed");
  },

  async "a job is regained only by its latest lease, and only if that ran out"(s) {
    await s.addMany(4);
    const [taken, lapsed, retried, live] = (await receive(s)) as [Leased, Leased, Leased, Leased];
    await s.retry(retried);
    await setEnd(s, live, 2 * LEASE);
    await s.clock.advance(LEASE);
    expectEqual(idsOf(await receive(s, { limit: 1 })), [taken.id], "received again");
    expectEqual(await regain(s.anotherQueue(), [lapsed, live]), [], "on another queue");
    for (const what of ["regained", "regained by a repeat"])
      expectEqual(await regain(s, [taken, lapsed, retried, live]), [lapsed.id, live.id], what);
    expectFields(await s.get(lapsed.id), { state: "running", attempts: 0 }, "the regained job");
    await s.clock.advance(1000);
    expectEqual((await s.sweep()).recovered, 1, "the leases that ran out again");
    await regain(s, [lapsed]);
    expectEqual([await s.ack(lapsed), await s.ack(live)], [[], []], "the refusals of acks");
  },

  async "a claim for expired jobs takes no other"(s) {
    const only = { takesOnlyExpired: true, limit: 5 };
    await s.add();
    expectEqual(await receive(s, only), [], "with none that can expire");
    await s.add({ key: "a", expiresIn: 2000 });
    const expired = [await s.add({ expiresIn: 1000 }), await s.add({ key: "b", expiresIn: 1000 })];
    await s.clock.advance(1000);
    expectEqual(idsOf(await receive(s, only)).sort(), expired, "the jobs taken");
    expectEqual(await receive(s, only), [], "once they are gone");
    expectEqual((await receive(s, { limit: 5 })).length, 2, "the jobs left for a usual claim");
  },

  async "a claim that is filled with the same keys keeps each one's order"(s) {
    s.limits = { perKey: 1 };
    const fill = { fillsWithSameKeys: true, limit: 5 };
    const lines = [await s.addMany(6, { key: "a" }), await s.addMany(2, { key: "b" })];
    const held = await receive(s, fill);
    for (const line of lines) {
      const given = idsOf(held).filter((id) => line.includes(id));
      expectEqual(given, line.slice(0, Math.max(1, given.length)), "a key's jobs");
    }
    expectEqual(held.length <= 5, true, "whether the limit held");
    expectEqual(await receive(s, fill), [], "while the keys are held");
    const repeat = await s.claimIds({ ...fill, limit: 8, lease: held[0]?.lease });
    expectEqual(repeat.sort(), idsOf(held).sort(), "a repeat");
  },

  async "a claim is not filled past another limit, or with jobs that a lapse would reorder"(s) {
    const fill = { fillsWithSameKeys: true };
    const limited = s.anotherQueue();
    limited.limits = { perKey: 1, limit: 1 };
    await limited.addMany(2, { key: "a" });
    expectEqual((await receive(limited, fill)).length, 1, "under a limit");
    s.limits = { perKey: 1 };
    const lowerId = s.job({ key: "a" });
    const first = await s.add({ key: "a" });
    await s.clock.advance(1);
    await s.enqueue([lowerId]);
    expectEqual(idsOf(await receive(s, fill)), [first], "with ids out of order");
  },
});
