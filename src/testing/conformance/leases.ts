import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, LEASE } from "./subject.ts";

export const leases: Cases = {
  async "a job is given to another only when its lease has run out, at no cost in attempts"(s) {
    const { id } = await s.running();
    await s.clock.advance(LEASE - 1);
    expectEqual(await s.claimIds(), [], "within the lease");
    await s.clock.advance(1);
    expectFields((await s.claim()).jobs[0], { id, attempts: 0, lostLeases: 1 }, "after it");
  },

  async "an extension moves the end of the lease, never backwards, and stores progress"(s) {
    const held = await s.running();
    await s.clock.advance(LEASE - 1);
    expectEqual(await s.extend({ ...held, progress: '{"done":3}' }), [], "refusals");
    await s.extend(held, 1);
    expectFields(await s.claim(), { jobs: [], nextDueAt: s.clock.now() + LEASE }, "a claim");
    expectFields(await s.get(held.id), { progress: '{"done":3}' }, "the job");
  },

  async "acks that are alike are each held to their own lease"(s) {
    for (const isSentTwice of [false, true]) {
      const stale = await s.running();
      await s.clock.advance(LEASE);
      await s.addMany(2);
      const [current, ...others] = (await s.claim()).held as [Leased, ...Leased[]];
      const acks = [stale, ...others, ...(isSentTwice ? [current] : [])].map((each) => ackOf(each));
      const refused = await s.store.ack({ queue: s.queue, acks });
      expectEqual(refused, [{ ...stale, reason: "lost" }], "refusals");
      expectFields(
        await s.get(stale.id),
        { state: isSentTwice ? "succeeded" : "running" },
        "the job",
      );
      await s.ack(current);
    }
  },

  async "every write from a stale lease is refused and leaves the new holder alone"(s) {
    const stale = { ...(await s.running()), progress: '"stale"' };
    await s.clock.advance(LEASE);
    const [current] = (await s.claim()).held;
    if (!current) throw new Error("The job should have been claimed again.");
    const before = await s.get(stale.id);
    const attempts = [
      await s.ack(stale, { result: `"${"stale".repeat(50_000)}"` }),
      await s.ack(stale, { keepFor: 0 }),
      await s.ack(stale, { state: "dead", error: "{}" }),
      await s.retry(stale, { delay: 5, error: "{}" }),
      await s.retry(stale),
      await s.extend(stale, 10 * LEASE),
      (await s.claim({ acks: [ackOf(stale)] })).refused,
    ];
    for (const refused of attempts) {
      expectEqual(refused, [{ id: stale.id, lease: stale.lease, reason: "lost" }], "refusals");
    }
    expectEqual(await s.get(stale.id), before, "the job");
    expectFields(await s.claim(), { nextDueAt: s.clock.now() + LEASE }, "the new lease");
    const result = `"${"fresh".repeat(50_000)}"`;
    expectEqual(await s.ack(current, { result }), [], "refusals of the holder's ack");
    expectFields(await s.get(stale.id), { result }, "the finished job");
  },

  async "a stale write does not spoil the rest of its call"(s) {
    const held = await s.running();
    const stranger = { id: s.job().id, lease: held.lease };
    const refused = await s.store.ack({ queue: s.queue, acks: [ackOf(stranger), ackOf(held)] });
    expectEqual(refused, [{ ...stranger, reason: "lost" }], "refusals");
    expectFields(await s.get(held.id), { state: "succeeded" }, "the other job");
  },

  async "writes to a queue that has never held a job are refused"(s) {
    const stranger = { id: s.job().id, lease: "token" };
    for (const refused of [
      await s.ack(stranger),
      await s.retry(stranger),
      await s.extend(stranger),
    ]) {
      expectEqual(refused, [{ ...stranger, reason: "lost" }], "refusals");
    }
  },

  async "a late ack is accepted until the job is recovered"(s) {
    const [early, late] = [await s.running(), await s.running()];
    await s.clock.advance(10 * LEASE);
    expectEqual(await s.ack(early), [], "before recovery");
    await s.sweep();
    expectEqual(await s.ack(late), [{ ...late, reason: "lost" }], "after recovery");
    expectEqual(await s.claimIds(), [late.id], "the jobs that run again");
  },

  async "when a sweep races an ack at the moment of expiry, exactly one wins"(s) {
    for (let round = 0; round < 10; round++) {
      const held = await s.running();
      await s.clock.advance(LEASE);
      const early = round % 2 ? s.sweep() : undefined;
      const [refused, { recovered }] = await Promise.all([s.ack(held), early ?? s.sweep()]);
      expectEqual(recovered, refused.length, "jobs recovered, against acks refused");
      const again = (await s.claim()).held;
      expectEqual(again.length, refused.length, "jobs run again, against acks refused");
      for (const each of again) await s.ack(each);
    }
  },
};
