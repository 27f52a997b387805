// Cases for `outlived` and selective sweeps, which let jobs be archived before they are deleted.

import type { StoredJob } from "../../store/admin.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, KEEP, type Subject } from "./subject.ts";

async function outlived(s: Subject, limit = 100, maxBytes = 1_000_000): Promise<StoredJob[]> {
  return (await s.store.outlived({ queue: s.queue, limit, maxBytes })).jobs;
}

export const archiving: Cases = {
  async "shows finished jobs whose time is up, and deletes only those allowed"(s) {
    const ids = [
      await s.finished({ result: "7" }),
      await s.finished({ state: "dead" }),
      await s.add(),
    ];
    await s.cancel(ids[2] as string);
    const kept = await s.finished({ keepFor: 2 * KEEP });
    expectEqual(await outlived(s), [], "too early");
    await s.clock.advance(KEEP);
    const jobs = await outlived(s);
    expectEqual(idsOf(jobs).sort(), ids, "the jobs shown");
    expectFields(jobs.at(-1), { result: "7" }, "the oldest");
    const sweep = (deletable: string[]): Promise<{ deleted: number; more: boolean }> =>
      s.store.sweep({ queue: s.queue, limit: 100, deletable });
    expectFields(await sweep([]), { deleted: 0, more: true }, "with none allowed");
    expectFields(await sweep([...ids.slice(1), kept]), { deleted: 2, more: true }, "with some");
    expectFields(await sweep(ids), { deleted: 1, more: false }, "with the rest");
  },

  async "goes through jobs that finished together in pages, each once"(s) {
    const ids = await s.addMany(25, { input: '"12345678"' });
    await s.claim({ acks: (await s.claim()).held.map((each) => ackOf(each)) });
    await s.clock.advance(KEEP);
    const seen: string[] = [];
    for (let page = 0; page < 7; page++) {
      const deletable = idsOf(await outlived(s, 10, 45));
      seen.push(...deletable);
      await s.store.sweep({ queue: s.queue, limit: 10, deletable });
    }
    expectEqual([seen.sort(), await s.listAll()], [ids, []], "the jobs seen, and those left");
  },
};
