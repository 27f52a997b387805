// Cases for uncounted losses and refunded rates. A store without `forgive` skips them.

import { newToken } from "../../core/job/id.ts";
import { UNCOUNTED_LEASE_PREFIX } from "../../store/losses.ts";
import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, LEASE, onlyFor, retryOf, type Subject } from "./subject.ts";

/** Claims the one job, says in turn whether the lease counts, and loses it. Gives the record as claimed. */
async function lose(s: Subject, prefix: string, ...counts: boolean[]): Promise<unknown[]> {
  const { jobs, held } = await s.claim({ lease: prefix + newToken() });
  for (const countsIfLost of [...counts, undefined]) {
    const extensions = [{ ...(held[0] as Leased), countsIfLost }];
    await s.store.extend({ queue: s.queue, extensions, leaseFor: LEASE });
  }
  await s.clock.advance(LEASE);
  const losses = jobs[0]?.losses;
  return [jobs[0]?.lostLeases, losses?.uncounted, losses?.shared, losses?.neededLease];
}

const unstarted = (held: Leased, delay: number | null = null): ReturnType<typeof retryOf> =>
  retryOf(held, { delay, isUnstarted: true });

export const losses: Cases = onlyFor((store) => store.forgive, {
  async "the loss of an uncounted lease counts only if it is the first, or was said to"(s) {
    await s.add();
    const prefix = UNCOUNTED_LEASE_PREFIX;
    expectEqual(await lose(s, prefix), [0, undefined, undefined, undefined], "at first");
    expectEqual(await lose(s, prefix), [1, 0, 0, 0], "after the first loss");
    expectEqual(await lose(s, prefix, true), [2, 1, 0, 0], "after one that nothing was said of");
    expectEqual(await lose(s, prefix, true, false), [3, 1, 0, 0], "after one that counts");
    expectEqual(await lose(s, ""), [4, 2, 1, 0], "after one that no longer counts");
    expectEqual(await lose(s, ""), [5, 2, 1, 0], "after an ordinary lease");
    const { items } = await s.store.dumpJobs({ queue: s.queue, limit: 1e4, maxBytes: 4e6 });
    const dumped = items.filter(({ queue }) => queue === s.queue);
    for (const job of dumped) expectFields(job, { lostLeases: 3 }, "the job as exported");
  },

  async "forgiving uncounts the losses so far, until a new run of them begins"(s) {
    const [id, dead] = [await s.add(), await s.add({ delay: 10 * LEASE })];
    await lose(s, "");
    await lose(s, "");
    await s.sweep();
    for (const neededLease of [500, 200])
      expectEqual(
        await s.store.forgive?.({ queue: s.queue, ids: [id], neededLease }),
        [],
        "the dead",
      );
    expectEqual(await lose(s, ""), [2, 2, 0, 500], "once forgiven");
    await s.retry((await s.claim()).held[0] as Leased, { lostLeases: 0 });
    await lose(s, "");
    expectEqual(await lose(s, ""), [1, 0, 0, 0], "in a new run");
    await s.cancel(id);
    await s.clock.advance(10 * LEASE);
    await lose(s, "");
    await s.ack((await s.claim()).held[0] as Leased, { state: "dead" });
    const request = { queue: s.queue, ids: [id, dead], neededLease: 0 };
    expectEqual(await s.store.forgive?.(request), [dead], "the dead");
  },

  async "a job that never started gives its place in a rate back, once"(s) {
    for (const kind of ["rate", "ratePerKey"]) {
      const each = s.anotherQueue();
      each.limits = { [kind]: { limit: 5, per: 1000 } };
      await each.addMany(20, { key: "k" });
      const [a, b, c] = (await each.claim({ limit: 3 })).held as [Leased, Leased, Leased];
      await each.clock.advance(400);
      expectEqual((await each.claim()).jobs.length, 2, `the rest of the ${kind}`);
      const acks = [ackOf(a, { state: "dead", isUnstarted: true })];
      const retries = [unstarted(b, 60_000), retryOf(c), unstarted({ ...c, lease: "stale" })];
      expectEqual((await each.claim({ acks, retries })).jobs.length, 2, `the refunded ${kind}`);
      expectEqual((await each.claim({ acks, retries })).jobs.length, 0, "after a repeat");
      await each.clock.advance(600);
      expectEqual((await each.claim()).jobs.length, 1, "once the first claim has left the window");
    }
  },

  async "a refund is due at once, but never frees a later start or an expired job's"(s) {
    s.limits = { rate: { limit: 1, per: 1000 }, ratePerKey: { limit: 1, per: 1000 } };
    await s.addMany(3, { key: "k" });
    await s.retry((await s.claim()).held[0] as Leased, { isUnstarted: true });
    expectEqual(await s.dueIn(), 0, "the wait after a refund");
    const old = (await s.claim()).held[0] as Leased;
    await s.clock.advance(1000);
    await s.sweep();
    expectEqual((await s.claim()).jobs.length, 1, "in the next window");
    await s.add({ key: "k", expiresIn: 0 });
    const expired = (await s.claim()).held[0] as Leased;
    const acks = [ackOf(expired, { state: "dead", isUnstarted: true })];
    expectEqual((await s.claim({ acks, retries: [unstarted(old)] })).jobs, [], "the jobs claimed");
  },
});
