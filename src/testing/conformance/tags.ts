// Cases for tags, and for listing by key and time. A store without one skips its cases.

import { newJobId, newToken } from "../../core/job/id.ts";
import type { ListRequest } from "../../store/admin.ts";
import { expectEqual, idsOf } from "./expect.ts";
import { type Cases, KEEP, onlyFor, type Subject } from "./subject.ts";
import { jobOf, restore } from "./transfer.ts";

/** Lowest id first. */
async function found(s: Subject, filter: Partial<ListRequest>): Promise<string[]> {
  return idsOf(await s.listAll(filter)).reverse();
}

async function expectTags(s: Subject, id: string, expected: string[] | undefined): Promise<void> {
  expectEqual((await s.get(id))?.tags, expected, "the job's tags");
  for (const tag of ["a", "b", "c"]) {
    const isListed = (await found(s, { tag })).includes(id);
    expectEqual(isListed, expected?.includes(tag) ?? false, `whether ${tag} lists it`);
  }
}

const ALIKE = [
  "a",
  "A",
  "a ",
  "ab",
  "a%",
  "a_",
  "%",
  "_",
  "1",
  "1.0",
  "01",
  "null",
  "NULL",
  "é",
  "e\u0301",
];
const AWKWARD = [
  "'",
  '"',
  "\\",
  '\\"',
  "{a,b}",
  '["a"]',
  "$1",
  "?",
  ":now",
  "😀",
  "\u2028",
  "~",
  "字".repeat(200),
];

export const tags: Cases = onlyFor((store) => store.keepsTags, {
  async "each job of a call has its own, in the order given"(s) {
    const lists = [["c", "a"], undefined, ["b"], ["b"]];
    const ids = await s.enqueue(lists.map((tags, index) => s.job({ tags, delay: index % 2 })));
    for (const [index, id] of ids.entries()) await expectTags(s, id, lists[index]);
    const listed = (await s.listAll()).reverse().map((job) => job.tags);
    expectEqual(listed, lists, "the tags in a list");
    for (const id of await s.addMany(2, { tags: ["a"] })) await expectTags(s, id, ["a"]);
  },

  async "a tag matches only the same text"(s) {
    const all = [...ALIKE, ...AWKWARD];
    const ids = await s.enqueue(all.map((tag) => s.job({ tags: [tag] })));
    for (const [index, tag] of all.entries()) {
      const listed = (await s.list({ tag })).jobs.map(({ id, tags }) => [id, tags]);
      expectEqual(listed, [[ids[index], [tag]]], `the jobs tagged ${tag}`);
    }
  },

  async "a list by tag comes in pages, and takes the other filters"(s) {
    const dead = await s.finished({ state: "dead" }, { tags: ["a"] });
    const ids = await s.enqueue(
      Array.from({ length: 12 }, (_, n) =>
        s.job({ tags: [n % 2 ? "b" : "a"], name: `job ${n % 4}`, input: `"n${n}!"` }),
      ),
    );
    await s.anotherQueue().add({ tags: ["a"] });
    const every = (step: number): string[] => ids.filter((_, n) => n % step === 0);
    expectEqual(await found(s, { tag: "a", limit: 2 }), [dead, ...every(2)], "in pages");
    expectEqual(await found(s, { tag: "a", maxBytes: 1 }), [dead, ...every(2)], "by size");
    expectEqual((await s.list({ tag: "a", limit: 7 })).more, false, "more, after a full last page");
    expectEqual(await found(s, { tag: "a", name: "job 0", limit: 1 }), every(4), "by name");
    expectEqual(await found(s, { tag: "a", state: "dead", limit: 1 }), [dead], "by state");
    expectEqual(await found(s, { tag: "a", search: "N0!" }), every(12), "by search");
  },

  async "a repeat or a duplicate changes none"(s) {
    const job = s.job({ tags: ["a"], idempotencyKey: "once" });
    const unique = { key: "k", replaces: false };
    const id = await s.add({ tags: ["a"], unique });
    for (const again of [job, job, { ...job, tags: ["b"] }]) await s.enqueue([again]);
    await s.add({ tags: ["b"], idempotencyKey: "once" });
    await s.add({ tags: ["c"], unique });
    for (const each of [job.id, id]) await expectTags(s, each, ["a"]);
  },

  async "a replacement brings its own, or none"(s) {
    const unique = { key: "k", replaces: true };
    const { id } = await s.running({ unique });
    for (const tags of [["a", "b"], ["c", "b"], undefined, ["a"]]) {
      await s.add({ unique, tags });
      await expectTags(s, id, tags);
    }
    await s.enqueue([s.job({ unique, tags: ["b"] }), s.job({ unique, tags: ["c"] })]);
    await expectTags(s, id, ["c"]);
  },

  async "they stay through a retry, a death and a revival, and reach an archive"(s) {
    const held = await s.running({ tags: ["a"] });
    await s.retry(held);
    await s.ack((await s.claim()).held[0] ?? held, { state: "dead" });
    await s.revive(held.id);
    await s.cancel(held.id);
    await expectTags(s, held.id, ["a"]);
    await s.clock.advance(KEEP);
    const { jobs } = await s.store.outlived({ queue: s.queue, limit: 10, maxBytes: 1e6 });
    expectEqual(jobs[0]?.tags, ["a"], "the tags of an outlived job");
  },

  async "they go with their job, so one that is restored under its id has none of them"(s) {
    const { queue, store } = s;
    const job = { tags: ["a", "b"] };
    const ids = [
      await s.finished({ keepFor: 0 }, job),
      await s.finished({}, job),
      await s.finished({ state: "dead" }, job),
      await s.finished({ state: "dead", keepFor: 2 * KEEP }, job),
      await s.add(job),
    ];
    await store.purge({ queue, ids: ids.slice(3, 4) });
    await (store.discard?.({ queue, ids, states: ["ready"] }) ?? s.cancel(ids[4] as string));
    await s.clock.advance(KEEP);
    await s.sweep();
    expectEqual(await found(s, { tag: "a" }), [], "the jobs listed");
    await restore(s, { jobs: ids.map((id) => jobOf(s, { id, tags: ["c"] })) });
    for (const id of ids) await expectTags(s, id, ["c"]);
  },

  async "a restore stores them only with their job, and a dump gives them back"(s) {
    const taken = await s.add({ idempotencyKey: "once" });
    const jobs = [
      jobOf(s, { id: taken, tags: ["a"] }),
      jobOf(s, { tags: ["a"], idempotencyKey: "once" }),
      jobOf(s, { tags: ["b", "a", ...AWKWARD.slice(0, 8)] }),
      jobOf(s),
    ];
    for (let tries = 0; tries < 2; tries++) await restore(s, { jobs });
    expectEqual(await found(s, { tag: "a" }), idsOf(jobs.slice(2, 3)), "the jobs listed");
    const { items } = await s.store.dumpJobs({ queue: s.queue, limit: 10, maxBytes: 1e6 });
    const dumped = items.map((job) => job.tags);
    expectEqual(dumped, [undefined, jobs[2]?.tags, undefined], "the tags dumped");
  },

  async "a schedule's jobs have them, if its change is applied"(s) {
    const to = { revision: newToken(), dueAt: null, isDeclared: false, state: "{}" };
    const [applied, stale] = [s.job({ tags: ["a"] }), s.job({ tags: ["a"] })];
    const changes = [
      { name: "new", from: null, to, jobs: [applied] },
      { name: "stale", from: "gone", to, jobs: [stale] },
    ];
    await s.store.changeSchedules({ queue: s.queue, changes });
    expectEqual(await found(s, { tag: "a" }), [applied.id], "the jobs listed");
  },
});

export const listingByKeyAndTime: Cases = onlyFor((store) => store.listsByKeyAndTime, {
  async "a key matches only the same text, in any state"(s) {
    const done = await s.finished({}, { key: "k" });
    const [, , , ready] = await s.enqueue([undefined, "K", "k%", "k"].map((key) => s.job({ key })));
    expectEqual(await found(s, { key: "k", limit: 1 }), [done, ready as string], "by key");
    expectEqual(await found(s, { key: "k", state: "succeeded" }), [done], "with a state");
  },

  async "times go by enqueuedAt, whatever the ids say"(s) {
    const now = s.clock.now();
    const ids = [0, 1, 2, 3].map(() => newJobId(s.queue));
    const times = [now + 1, now - 1, now + 2, now];
    await restore(s, { jobs: ids.map((id, n) => jobOf(s, { id, enqueuedAt: times[n] })) });
    const among = (...places: number[]): string[] => ids.filter((_, n) => places.includes(n));
    expectEqual(await found(s, { since: now, limit: 1 }), among(0, 2, 3), "since");
    expectEqual(await found(s, { until: now + 1, limit: 1 }), among(1, 3), "until");
    expectEqual(await found(s, { since: now, until: now + 2 }), among(0, 3), "both");
    expectEqual(await found(s, { until: 0 }), [], "until 1970");
  },
});
