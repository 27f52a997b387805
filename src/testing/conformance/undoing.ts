// Cases for a cancel that first has a job undo its steps. A store without `undoesOnCancel` skips them.

import { newToken } from "../../core/job/id.ts";
import {
  type CancelReply,
  type CancelRequest,
  type UndoRequest,
  undoLeaseOf,
} from "../../store/admin.ts";
import type { Leased, NewJob } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, KEEP, LEASE, onlyFor, type Subject } from "./subject.ts";

function cancel(
  s: Subject,
  ids: string[],
  given: Partial<UndoRequest> = { all: true },
  fields: Partial<CancelRequest> = {},
): Promise<CancelReply> {
  const letter = { name: "~cancel ", body: "why" };
  const undo = { all: false, names: [], marker: "marker", letter, ...given };
  const { token = newToken() } = fields;
  const request = { queue: s.queue, ids, token, keepFor: KEEP, noticePrefix: token, undo };
  return s.store.cancel({ ...request, ...fields });
}

async function withEntry(s: Subject, name = "1", job: Partial<NewJob> = {}): Promise<Leased> {
  const held = await s.running(job);
  await s.save(held, [name]);
  return held;
}

export const undoing: Cases = onlyFor((store) => store.undoesOnCancel, {
  async "only a job that has saved something, and is chosen, undoes"(s) {
    const [marked, named] = [await withEntry(s, "marker"), await withEntry(s, "1", { name: "b" })];
    const [other, mailed] = [await withEntry(s), await s.running({ name: "b" })];
    await s.send(mailed.id, "~a");
    const [all, token] = [[marked.id, named.id, other.id, mailed.id], newToken()];
    const reply = { undoing: all.slice(0, 2), ids: all.slice(2), hasOutbox: true };
    for (const what of ["the reply", "a repeat"])
      expectEqual(await cancel(s, all, { names: ["b"] }, { token }), reply, what);
    expectEqual(await s.entryNames(named.id), ["1", "~cancel 0"], "the journal");
    expectFields(await cancel(s, [named.id], {}), { undoing: [named.id] }, "a second cancel");
    expectEqual((await s.outbox()).length, 4, "notices");
  },

  async "a waiting or scheduled job becomes ready, keeps its key, and tells no parent yet"(s) {
    s.limits = { perKey: 1 };
    for (const pause of [{ delay: KEEP }, { wait: { until: null, mail: null } }]) {
      const key = newToken();
      const held = await withEntry(s, "1", { key, parent: "parent" });
      await s.add({ key });
      await s.retry(held, pause);
      expectEqual(await s.claimIds(), [], "before the cancel");
      await cancel(s, [held.id]);
      expectEqual(await s.claimIds(), [held.id], "after it");
    }
    const parents = (await s.outbox()).map(({ body }) => JSON.parse(body).parent);
    expectEqual(parents, [null, null], "the parents in the notices");
  },

  async "a running job cannot succeed, and saves under its new lease"(s) {
    const held = await withEntry(s);
    await cancel(s, [held.id]);
    await cancel(s, [held.id]);
    const refused = [{ ...held, reason: "cancelled" as const, isUndoing: true }];
    expectEqual(await s.ack(held), refused, "an ack");
    expectEqual(await s.ack(held, { keepFor: 0 }), refused, "an ack that deletes");
    expectEqual(await s.retry(held), refused, "a retry");
    expectEqual(await s.extend(held), refused, "an extension");
    expectEqual(await s.save(held, ["2"]), refused, "a save");
    const next = { id: held.id, lease: undoLeaseOf(held.lease) };
    const refusals = [await s.save(next, ["3"]), await s.extend(next), await s.retry(next)];
    expectEqual(refusals.flat(), [], "refusals under the new lease");
    expectEqual(await s.entryNames(held.id), ["1", "3", "~cancel 0"], "the journal");
    expectEqual(await s.claimIds(), [held.id], "the jobs claimed");
  },

  async "the new lease runs out when the old one would have"(s) {
    await s.addMany(3);
    const { held } = await s.claim();
    const [kept, ...cancelled] = held as [Leased, Leased, Leased];
    for (const each of cancelled) {
      await s.save(each, ["1"]);
      await cancel(s, [each.id]);
    }
    await s.clock.advance(LEASE - 1);
    expectFields(await s.claim({ acks: [ackOf(kept)] }), { jobs: [], refused: [] }, "too early");
    await s.clock.advance(1);
    expectEqual((await s.claimIds()).length, 2, "the jobs recovered");
  },

  async "a repeat leaves alone a job that has been replaced since"(s) {
    const replacing = { unique: { key: "u", replaces: true } };
    const held = await withEntry(s, "1", replacing);
    const repeat = (): Promise<CancelReply> => cancel(s, [held.id], { all: true }, { token: "t" });
    await s.retry(held);
    const reply = await repeat();
    await s.add(replacing);
    expectEqual(await repeat(), reply, "the reply before it has saved");
    const [next] = (await s.claim()).held as [Leased];
    await s.save(next, ["2"]);
    expectEqual(await repeat(), reply, "the reply after");
    expectEqual([await s.entryNames(held.id), await s.ack(next)], [["2"], []], "its new run");
  },

  async "a cancel that names a lease ends only the job that it holds"(s) {
    const held = await withEntry(s);
    const end = async (lease: string, token: string): Promise<string[]> =>
      (await cancel(s, [held.id], {}, { undo: undefined, lease, token })).ids;
    expectEqual(await end("stale", "a"), [], "under another lease");
    for (const what of ["under its own", "a repeat"])
      expectEqual(await end(held.lease, "b"), [held.id], what);
    await s.revive(held.id);
    await cancel(s, [held.id]);
    expectEqual(await s.entryNames(held.id), ["1", "~cancel 1"], "the journal after a revival");
  },
});
