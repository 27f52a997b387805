import type { DiscardReply, PurgeableState } from "../../store/admin.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { type Cases, KEEP, onlyFor, retryOf, type Subject } from "./subject.ts";

export const pruning: Cases = onlyFor((store) => store.prune, {
  async "deletes what a sweep would, and recovers no lease"(s) {
    const prune = async (deletable?: string[]): Promise<number | undefined> =>
      s.store.prune?.({ queue: s.queue, limit: 10, deletable });
    const first = await s.finished();
    await s.finished();
    await s.finished({ state: "dead" });
    const kept = await s.finished({ keepFor: 2 * KEEP });
    const { id } = await s.running();
    await s.clock.advance(KEEP);
    expectEqual(
      [await prune([first, kept]), await prune(), await prune()],
      [1, 2, 0],
      "the counts",
    );
    expectEqual(idsOf(await s.listAll()), [id, kept], "the jobs left");
    expectFields(await s.get(id), { state: "running" }, "the job whose lease ran out");
  },
});

async function discard(
  s: Subject,
  ids: string[],
  ...states: PurgeableState[]
): Promise<DiscardReply | undefined> {
  return s.store.discard?.({ queue: s.queue, ids, states });
}

export const discarding: Cases = onlyFor((store) => store.discard, {
  async "deletes only the chosen jobs that are in the chosen states"(s) {
    const [succeeded, running] = [await s.finished(), (await s.running()).id];
    const [ready, scheduled] = [await s.add({ key: "a" }), await s.add({ delay: 5 })];
    const [spared, other] = [await s.add(), s.anotherQueue()];
    const ids = [succeeded, running, ready, scheduled, await other.add()];
    const reply = await discard(s, ids, "ready", "scheduled");
    expectEqual(reply, { deleted: 2, awaited: [] }, "the reply");
    expectFields(await discard(s, ids, "ready", "scheduled"), { deleted: 0 }, "a repeat");
    expectFields(await discard(s, ids, "succeeded"), { deleted: 1 }, "another state");
    expectEqual(idsOf(await s.listAll()), [spared, running], "the jobs left");
    expectEqual(await s.claimIds(), [spared], "the next claim");
  },

  async "leaves a job that has a parent, or that has started and has a key"(s) {
    const [keyed, plain] = [await s.add({ key: "a" }), await s.add()];
    const retries = (await s.claim()).held.map((each) => retryOf(each, { delay: 5 }));
    await s.store.retry({ queue: s.queue, retries });
    const child = await s.add({ parent: "someone" });
    const reply = await discard(s, [child, plain, keyed], "ready", "scheduled");
    expectEqual(reply, { deleted: 1, awaited: [keyed, child] }, "the reply");
  },

  async "does not keep later jobs from being archived"(s) {
    await discard(s, [await s.finished({ keepFor: 5 })], "succeeded");
    const later = await s.finished();
    await s.clock.advance(KEEP);
    const request = { queue: s.queue, limit: 1 };
    for (const _ of [1, 2]) {
      const { jobs } = await s.store.outlived({ ...request, maxBytes: 1000 });
      await s.store.sweep({ ...request, deletable: idsOf(jobs) });
    }
    expectEqual(await s.get(later), null, "the later job");
  },
});
