// Cases for `deliverToEach` and `bookmark`. A store without one skips its cases.

import { BOOKMARK_LIFE } from "../../store/bulk.ts";
import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { type Cases, onlyFor, type Subject } from "./subject.ts";

async function deliver(s: Subject, ids: string[], body: string): Promise<unknown> {
  const letter = { name: "~a", body, weight: 5 };
  return s.store.deliverToEach?.({ queue: s.queue, ids, letter, maxMail: 10 });
}

export const deliveringToEach: Cases = onlyFor((store) => store.deliverToEach, {
  async "each live job with room gets the letter once, and is readied by it"(s) {
    const finished = await s.finished();
    const [waiting, full] = [await s.running(), await s.running()];
    await s.retry(waiting, { wait: { until: null, mail: 5 } });
    await s.send(full.id, "~b", { weight: 6 });
    const ids = [finished, waiting.id, full.id];
    const reply = { added: 1, full: [full.id], hasReady: true };
    for (const what of ["the reply", "a repeat"])
      expectEqual(await deliver(s, ids, "1"), reply, what);
    expectEqual(await deliver(s, ids, "2"), { ...reply, added: 0 }, "another body under that name");
    const { entries } = await s.store.journal({ queue: s.queue, ids: [waiting.id], maxBytes: 99 });
    expectEqual(
      entries,
      [{ job: waiting.id, name: "~a", body: "1", at: s.clock.now() }],
      "the journal",
    );
    expectEqual(
      [await s.entryNames(finished), await s.entryNames(full.id)],
      [[], ["~b"]],
      "the others'",
    );
    const claim = await s.claim();
    expectFields(claim.jobs[0], { id: waiting.id, revivals: 0 }, "the job claimed");
    await s.retry(claim.held[0] as Leased, { wait: { until: null, mail: 6 } });
    expectFields(await s.get(waiting.id), { state: "waiting" }, "with one letter's weight");
  },
});

export const bookmarks: Cases = onlyFor((store) => store.bookmark, {
  async "it lasts until it is replaced, deleted or old, and makes no queue"(s) {
    const bookmark = async (value?: string | null, name = s.queue): Promise<unknown> =>
      s.store.bookmark?.({ name, value });
    expectEqual(await bookmark(), null, "before any write");
    for (const value of ["1", '{"a":"\\"}', null, "last"])
      expectEqual([await bookmark(value), await bookmark()], [value, value], "what was written");
    expectEqual(await bookmark(undefined, `${s.queue}2`), null, "under another name");
    const queues = await s.store.queues();
    expectEqual(
      queues.filter((name) => name.includes("bookmark") || name === ""),
      [],
      "new queues",
    );
    await s.clock.advance(BOOKMARK_LIFE - 1);
    expectEqual(await bookmark(), "last", "just before its end");
    await s.clock.advance(1);
    expectEqual(await bookmark(), null, "at its end");
  },
});
