// Cases for per-key concurrency, strict order, and round-robin fairness between keys.

import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, LEASE, type Subject } from "./subject.ts";

/** Claims and finishes jobs one at a time, and gives their keys. */
async function keysInTurn(s: Subject, count: number): Promise<string> {
  let keys = "";
  for (let held: Leased[] = []; keys.length < count; ) {
    const reply = await s.claim({ limit: 1, acks: held.map((each) => ackOf(each)) });
    keys += reply.jobs[0] ? (reply.jobs[0].key ?? "-") : "!";
    held = reply.held;
  }
  return keys;
}

export const keys: Cases = {
  async "with 1,000 jobs behind a full key ahead of it, a claim of one gets the free job"(s) {
    s.limits = { perKey: 1 };
    await s.running({ key: "full" });
    await s.addMany(1000, { key: "full" });
    for (const key of [undefined, "other"]) {
      const free = await s.add({ key });
      expectEqual(await s.claimIds({ limit: 1 }), [free], `the claim of a job with key ${key}`);
    }
    expectFields(await s.claim(), { jobs: [], nextDueAt: s.clock.now() + LEASE }, "the next claim");
  },

  async "perKey holds for each key, and not for jobs with none"(s) {
    s.limits = { perKey: 2 };
    const [a, b] = [await s.addMany(4, { key: "a" }), await s.addMany(1, { key: "b" })];
    const keyless = await s.addMany(3);
    const { held, jobs } = await s.claim();
    expectEqual(idsOf(held), [...a.slice(0, 2), ...b, ...keyless], "the jobs claimed");
    expectFields(jobs[0], { key: "a" }, "a claimed job");
    expectFields(await s.get(b[0] as string), { key: "b" }, "a stored job");
    const acks = [ackOf(held[0] as Leased)];
    expectEqual(await s.claimIds({ acks }), a.slice(2, 3), "after one ack");
  },

  async "keys take turns, with or without a limit"(s) {
    await s.addMany(20, { key: "b" });
    await s.addMany(2, { key: "a" });
    await s.addMany(3);
    expectEqual(await keysInTurn(s, 10), "-ba-ba-bbb", "the order");
    await s.add({ key: "c" });
    expectEqual(await keysInTurn(s, 3), "bcb", "the order once another key joins");
  },

  async "a large claim is shared among keys"(s) {
    for (const key of "abc") await s.addMany(50, { key });
    const taken = (await s.claim({ limit: 12 })).jobs.map(({ key }) => key);
    expectEqual(taken.join(""), "aaaabbbbcccc", "the keys claimed");
  },

  async "priority comes before turns"(s) {
    await s.addMany(3, { key: "a" });
    await s.addMany(3, { key: "b" });
    await s.add({ priority: -1 });
    await s.addMany(2, { key: "b", priority: -2 });
    expectEqual(await keysInTurn(s, 4), "bb-a", "the order");
  },

  async "with perKey 1, a job keeps its key through a retry, a lost lease and urgent rivals"(s) {
    s.limits = { perKey: 1 };
    const first = await s.running({ key: "k" });
    const second = await s.add({ key: "k", priority: -1 });
    await s.retry(first, { delay: 500, attempts: 1 });
    expectFields(await s.claim(), { jobs: [], nextDueAt: s.clock.now() + 500 }, "during the wait");
    await s.clock.advance(500);
    expectEqual(await s.claimIds(), [first.id], "after the wait");
    await s.clock.advance(LEASE);
    await s.sweep();
    const again = (await s.claim()).held;
    expectEqual(idsOf(again), [first.id], "after a lost lease");
    await s.retry(again[0] as Leased);
    const last = (await s.claim()).held;
    expectEqual(idsOf(last), [first.id], "after it was handed back");
    await s.ack(last[0] as Leased, { state: "dead" });
    expectEqual(await s.claimIds(), [second], "once it is dead");
  },

  async "a key that waits for a retry is freed by a cancel, a replacement or a higher limit"(s) {
    const unique = { key: "u", replaces: true };
    const ways: Record<string, (s: Subject, id: string) => Promise<unknown>> = {
      cancel: (each, id) => each.cancel(id),
      replacement: (each) => each.add({ key: "k", unique, delay: 900 }),
      limit: (each) => each.configure({ overrides: { perKey: 2 } }),
    };
    for (const [way, free] of Object.entries(ways)) {
      const each = s.anotherQueue();
      each.limits = { perKey: 1 };
      const first = await each.running({ key: "k", unique });
      const second = await each.add({ key: "k" });
      await each.retry(first, { delay: 500 });
      expectEqual(await each.claimIds(), [], `before the ${way}`);
      await free(each, first.id);
      expectEqual(await each.dueIn(), 0, `the wait after the ${way}`);
      expectEqual(await each.claimIds(), [second], `after the ${way}`);
    }
  },

  async "a delayed or revived job joins its key when it is due, behind one that has begun"(s) {
    s.limits = { perKey: 1 };
    const dead = await s.finished({ state: "dead" }, { key: "k" });
    const delayed = await s.add({ key: "k", delay: 10 });
    const begun = await s.running({ key: "k" });
    await s.retry(begun, { delay: 20 });
    await s.revive(dead);
    await s.clock.advance(20);
    const order: string[] = [];
    for (let turn = 0; turn < 3; turn++) {
      const { held } = await s.claim();
      order.push(idsOf(held).join());
      await s.ack(held[0] as Leased);
    }
    expectEqual(order, [begun.id, dead, delayed], "the order");
    expectEqual(await s.dueIn(), null, "the wait at the end");
  },

  async "a key whose urgent job is gone loses its place at once"(s) {
    await s.addMany(3);
    const demoted = await s.add({ key: "x", priority: -5 });
    const cancelled = await s.add({ key: "z", priority: -5 });
    await s.add({ key: "z", priority: 5 });
    await s.add({ key: "y", priority: -1 });
    await s.claim({ limit: 0 });
    await s.amend(demoted, { priority: 6 });
    await s.cancel(cancelled);
    expectEqual(await keysInTurn(s, 6), "y---zx", "the order");
  },

  async "in strict order, a job that holds up an urgent one goes ahead of other keys"(s) {
    s.limits = { perKey: 1 };
    await s.retry(await s.running({ key: "k", priority: 9 }));
    await s.add({ key: "k", priority: -1 });
    await s.add({ key: "o" });
    await s.add();
    expectEqual(await keysInTurn(s, 2), "kk", "the order");
  },

  async "in strict order, a due job is not overtaken however many fell due with it"(s) {
    s.limits = { perKey: 1 };
    await s.addMany(1200, { key: "crowd", delay: 5 });
    const older = await s.add({ key: "k", delay: 6 });
    await s.clock.advance(10);
    await s.add({ key: "k" });
    expectEqual((await s.claimIds()).slice(1), [older], "the key's job");
  },

  async "replacing a job that lost its lease and was put off frees its key"(s) {
    s.limits = { perKey: 1 };
    const fields = { key: "k", unique: { key: "u", replaces: true } };
    const { id } = await s.running(fields);
    const second = await s.add({ key: "k" });
    await s.clock.advance(LEASE);
    await s.sweep();
    await s.amend(id, { delay: 900 });
    expectEqual(await s.claimIds(), [], "while it holds the key");
    await s.add({ ...fields, delay: 900 });
    expectEqual(await s.claimIds(), [second], "once it is replaced");
  },

  async "takes thousands of keys in one claim, and keeps to maxBytes"(s) {
    s.limits = { perKey: 1 };
    await s.enqueue(
      Array.from({ length: 2000 }, (_, n) => s.job({ key: `${n}`, input: '"12345678"' })),
    );
    expectEqual((await s.claimIds({ maxBytes: 35 })).length, 3, "the jobs that fit");
    expectEqual((await s.claimIds({ limit: 2500 })).length, 1997, "the rest");
  },
};
