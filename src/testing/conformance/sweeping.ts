import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, KEEP, LEASE, onlyFor } from "./subject.ts";

export const sweeping: Cases = {
  async "does nothing to a queue that has never held a job"(s) {
    const nothingDue = { nextDueAt: null, nextScheduleAt: null, hasOutbox: false };
    const expected = { recovered: 0, deleted: 0, more: false, ...nothingDue, now: s.clock.now() };
    expectEqual(await s.sweep(), expected, "the reply");
  },

  async "readies expired leases and due jobs"(s) {
    const runAt = s.clock.now();
    const { id } = await s.running();
    const delayed = await s.add({ delay: LEASE });
    expectFields(await s.sweep(), { recovered: 0, nextDueAt: runAt + LEASE }, "too early");
    await s.clock.advance(LEASE);
    expectFields(await s.sweep(), { recovered: 1, more: false, nextDueAt: runAt }, "on time");
    expectFields(await s.get(id), { state: "ready", lostLeases: 1, attempts: 0 }, "the lost job");
    expectFields(await s.get(delayed), { state: "ready", lostLeases: 0 }, "the delayed job");
  },

  async "deletes each finished job when its own time is up, and no live one"(s) {
    const succeeded = await s.finished({ keepFor: 1000 });
    await s.finished({ state: "dead", keepFor: KEEP });
    await s.cancel(await s.add());
    const live = await s.add();
    await s.clock.advance(999);
    expectFields(await s.sweep(), { deleted: 0 }, "too early");
    await s.clock.advance(1);
    expectFields(await s.sweep(), { deleted: 1 }, "after a second");
    expectEqual(await s.get(succeeded), null, "the succeeded job");
    await s.clock.advance(KEEP);
    expectFields(await s.sweep(), { deleted: 2 }, "after an hour");
    expectEqual(await s.claimIds(), [live], "the jobs left");
  },

  async "works in slices, and says when there is more"(s) {
    await s.addMany(10);
    const { held } = await s.claim();
    await s.store.ack({ queue: s.queue, acks: held.slice(5).map((each) => ackOf(each)) });
    await s.clock.advance(KEEP);
    expectFields(await s.sweep(3), { recovered: 3, deleted: 3, more: true }, "the first slice");
    expectFields(await s.sweep(3), { recovered: 2, deleted: 2, more: false }, "the second slice");
  },

  async "leaves other queues alone"(s) {
    const other = s.anotherQueue();
    const { id } = await other.running();
    await s.add();
    await s.clock.advance(LEASE);
    await s.sweep();
    expectFields(await other.get(id), { state: "running" }, "the other queue's job");
  },
};

export const sweepingIdle: Cases = onlyFor((store) => store.sweepIdle, {
  async "passes over a queue with a job due, a lease ended or a job to delete"(s) {
    const [due, lost, old] = [s.anotherQueue(), s.anotherQueue(), s.anotherQueue()];
    await due.add({ delay: 5 });
    await lost.running();
    await old.finished();
    await s.add({ delay: KEEP + 7 });
    await s.clock.advance(KEEP);
    const idle = (await s.store.sweepIdle?.({ declaredWithin: KEEP })) ?? [];
    const ours = [s, due, lost, old].map(({ queue }) => queue);
    for (const each of idle.filter(({ queue }) => ours.includes(queue)))
      expectEqual(each, { queue: s.queue, dueIn: 7, declared: {} }, "an idle queue");
  },
});
