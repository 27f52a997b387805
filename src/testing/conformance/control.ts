// Cases for cancelling and reviving jobs.

import { expectEqual, expectFields } from "./expect.ts";
import { type Cases, KEEP, LEASE } from "./subject.ts";

export const control: Cases = {
  async "cancels a ready or scheduled job, which then never runs"(s) {
    for (const id of [await s.add(), await s.add({ delay: 5 })]) {
      expectEqual(await s.cancel(id), true, "the answer");
      expectFields(await s.get(id), { state: "cancelled", finishedAt: s.clock.now() }, "the job");
    }
    await s.clock.advance(5);
    expectFields(await s.claim(), { jobs: [], nextDueAt: null }, "a claim");
  },

  async "cancels a running job, and tells its holder why"(s) {
    const held = await s.running();
    expectEqual(await s.cancel(held.id), true, "the answer");
    for (const refused of [await s.extend(held), await s.ack(held), await s.retry(held)]) {
      expectEqual(refused, [{ ...held, reason: "cancelled" }], "refusals");
    }
    await s.clock.advance(LEASE);
    expectEqual(await s.claimIds(), [], "a claim");
  },

  async "does not cancel a job that has finished or does not exist"(s) {
    expectEqual(await s.cancel(s.job().id), false, "in an unused queue");
    const id = await s.finished();
    expectEqual([await s.cancel(id), await s.cancel(s.job().id)], [false, false], "the answers");
    expectFields(await s.get(id), { state: "succeeded" }, "the job");
  },

  async "revives a dead or cancelled job with fresh attempts and its errors"(s) {
    const dead = await s.finished({ state: "dead", attempts: 3, error: '{"n":1}' });
    const cancelled = await s.add();
    await s.cancel(cancelled);
    expectEqual([await s.revive(dead), await s.revive(cancelled)], [true, true], "the answers");
    const expected = { attempts: 0, errors: '[{"n":1}]', finishedAt: null };
    expectFields(await s.get(dead), { state: "ready", ...expected }, "the job");
    await s.clock.advance(2 * KEEP);
    expectFields(await s.sweep(), { deleted: 0 }, "a later sweep");
    expectEqual(await s.claimIds(), [dead, cancelled], "the jobs claimed");
  },

  async "does not revive a job in any other state"(s) {
    const ids = [s.job().id, await s.finished(), (await s.running()).id, await s.add()];
    for (const id of ids) expectEqual(await s.revive(id), false, "the answer");
  },

  async "a lease from before a cancel stays void after a revival"(s) {
    const held = await s.running();
    await s.cancel(held.id);
    await s.revive(held.id);
    expectEqual(await s.retry(held, { delay: 5 }), [{ ...held, reason: "lost" }], "refusals");
    expectFields(await s.get(held.id), { state: "ready" }, "the job");
  },

  async "a repeated revival does not revive a job that has since died again"(s) {
    const id = await s.finished({ state: "dead" });
    await s.revive(id, "token");
    for (const held of (await s.claim()).held) await s.ack(held, { state: "dead" });
    expectEqual(await s.revive(id, "token"), true, "the answer to a repeat");
    expectFields(await s.get(id), { state: "dead" }, "the job");
  },

  async "gives a repeated cancel or revival the same answer, and a new one another"(s) {
    const id = await s.add();
    const cancels = [await s.cancel(id, "a"), await s.cancel(id, "a"), await s.cancel(id, "b")];
    expectEqual(cancels, [true, true, false], "the answers to cancel");
    const revivals = [await s.revive(id, "c"), await s.revive(id, "c"), await s.revive(id, "d")];
    expectEqual(revivals, [true, true, false], "the answers to revive");
  },
};
