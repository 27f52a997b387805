import type { JournalReply, JournalRequest } from "../../store/journal.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { type Cases, KEEP, LEASE, type Subject } from "./subject.ts";

function read(
  s: Subject,
  ids: string[],
  fields: Partial<JournalRequest> = {},
): Promise<JournalReply> {
  return s.store.journal({ queue: s.queue, ids, maxBytes: 4_000_000, ...fields });
}

export const journals: Cases = {
  async "keeps entries exactly, and never overwrites one"(s) {
    const held = await s.running();
    const entries = ['{"a":"\\u0000é"}\n"\\\\"', '"'.repeat(1_100_000)].map((body, n) => ({
      name: `${n} é"\\`,
      body,
    }));
    const saves = [{ ...held, entries, sends: [] }];
    expectEqual(await s.store.save({ queue: s.queue, saves }), [], "refusals");
    expectEqual(
      await s.save(
        held,
        entries.map(({ name }) => name),
      ),
      [],
      "refusals of a repeat",
    );
    const stored = entries.map((entry) => ({ ...entry, job: held.id, at: s.clock.now() }));
    expectEqual(await read(s, [held.id]), { entries: stored, more: false }, "the journal");
  },

  async "reads several journals by job and name, in pages"(s) {
    const [a, b] = [await s.running(), await s.running()];
    await s.save(b, ["aa", "bb"]);
    await s.save(a, ["~~", "cc", "Zz"]);
    const page = async (fields: Partial<JournalRequest>): Promise<unknown> => {
      const { entries, more } = await read(s, [a.id, b.id], fields);
      return [entries.map(({ name }) => name).join(), more];
    };
    expectEqual(await page({}), ["Zz,cc,~~,aa,bb", false], "all");
    expectEqual(await page({ maxBytes: 1 }), ["Zz", true], "the smallest page");
    expectEqual(await page({ after: "cc", maxBytes: 4 }), ["~~,aa", true], "a later page");
  },

  async "a stale lease saves and sends nothing, and its batch mates are not held up"(s) {
    const stale = await s.running();
    await s.clock.advance(LEASE);
    const [fresh] = (await s.claim()).held;
    const cancelled = await s.running();
    await s.cancel(cancelled.id);
    const saves = [stale, cancelled, fresh ?? stale].map((held, n) => ({
      ...held,
      entries: [{ name: `${n}`, body: "x" }],
      sends: [{ id: `${n}`, body: "x" }],
    }));
    const refused = await s.store.save({ queue: s.queue, saves });
    expectEqual(
      refused.sort((a, b) => (a.id < b.id ? -1 : 1)),
      [
        { ...stale, reason: "lost" },
        { ...cancelled, reason: "cancelled" },
      ],
      "refusals",
    );
    expectEqual(
      [await s.entryNames(stale.id), await s.entryNames(cancelled.id)],
      [["2"], []],
      "entries",
    );
    expectEqual(await s.outbox(), [{ id: "2", body: "x" }], "the outbox");
  },

  async "a save ends the job's expiry and its run of lost leases"(s) {
    await s.running({ expiresIn: 10 * LEASE });
    await s.clock.advance(LEASE);
    for (const held of (await s.claim()).held) await s.save(held, ["1"]);
    expectFields((await s.list()).jobs[0], { expiresAt: null, lostLeases: 0 }, "the job");
  },

  async "a claim gives the parent, and counts revivals once there is a journal"(s) {
    const id = await s.add({ parent: "p" });
    const again = async (): Promise<unknown> => {
      await s.cancel(id);
      await s.revive(id);
      const { jobs, held } = await s.claim();
      for (const each of held) await s.save(each, ["1"]);
      return jobs.map(({ parent, revivals }) => ({ parent, revivals }));
    };
    expectEqual(await again(), [{ parent: "p" }], "with no journal");
    expectEqual(await again(), [{ parent: "p", revivals: 1 }], "with one");
    expectFields(await s.get(id), { parent: "p" }, "the job");
  },

  async "a journal goes with its job"(s) {
    const ids: string[] = [];
    for (const fields of [{ keepFor: 0 }, {}, { state: "dead" }, { state: "dead" }] as const) {
      const held = await s.running();
      await s.save(held, ["1"]);
      await s.ack(held, fields);
      ids.push(held.id);
    }
    await s.store.purge({ queue: s.queue, ids: ids.slice(3) });
    const left = async (): Promise<string[]> => (await read(s, ids)).entries.map(({ job }) => job);
    expectEqual(await left(), ids.slice(1, 3), "those that are kept");
    await s.clock.advance(KEEP);
    await s.sweep();
    expectEqual(await left(), [], "after a sweep");
  },

  async "a replacement clears the journal, of a running job or a waiting one"(s) {
    const unique = { key: "k", replaces: true };
    const held = await s.running({ unique });
    await s.save(held, ["1"]);
    await s.add({ unique });
    expectEqual(await s.save(held, ["2"]), [{ ...held, reason: "replaced" }], "refusals");
    const wait = { until: null, mail: 1 };
    expectEqual(await s.retry(held, { wait }), [{ ...held, reason: "replaced" }], "of a wait");
    const { jobs, held: again } = await s.claim();
    expectEqual(
      [jobs.length, jobs[0]?.revivals, await s.entryNames(held.id)],
      [1, undefined, []],
      "afresh",
    );
    await s.send(held.id, "a");
    for (const each of again) await s.retry(each, { wait: { until: null, mail: 2 } });
    await s.add({ unique });
    expectEqual([await s.claimIds(), await s.entryNames(held.id)], [[held.id], []], "afresh again");
  },

  async "letters reach live jobs, and dead ones unless told not to"(s) {
    const [done, dead] = [await s.finished(), await s.finished({ state: "dead" })];
    const missed = async (job: string, name: string, onlyLive: boolean): Promise<string[]> =>
      (await s.send(job, name, { onlyLive })).missed;
    expectEqual(await missed(done, "a", false), ["a"], "to a succeeded job");
    expectEqual(await missed(s.job().id, "a", false), ["a"], "to no job");
    expectEqual(await missed(dead, "a", true), ["a"], "only to the living");
    expectEqual(await missed(dead, "b", false), [], "to a dead job");
    expectEqual(await missed(dead, "b", true), [], "one that is already there");
    expectEqual((await s.anotherQueue().send(dead, "c")).missed, ["c"], "by another queue");
    expectEqual(await s.entryNames(dead), ["b"], "its journal");
  },
};
