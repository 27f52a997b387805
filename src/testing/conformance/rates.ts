import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { ackOf, type Cases, type Subject } from "./subject.ts";

/** Claims and finishes what it can. Gives how many, and how long until more are due. */
async function take(s: Subject, limit = 100): Promise<[number, number | null]> {
  const { held } = await s.claim({ limit });
  await s.claim({ limit: 0, acks: held.map((each) => ackOf(each)) });
  return [held.length, await s.dueIn()];
}

export const rates: Cases = {
  async "no window holds more starts than the rate, wherever it begins"(s) {
    s.limits = { rate: { limit: 5, per: 1000 } };
    await s.addMany(20);
    expectEqual(await take(s, 2), [2, 0], "at 0");
    await s.clock.advance(600);
    expectEqual(await take(s), [3, 400], "at 600");
    await s.clock.advance(399);
    await s.sweep();
    expectEqual(await take(s), [0, 1], "at 999");
    await s.clock.advance(1);
    expectEqual(await take(s), [2, 600], "at 1000");
    await s.clock.advance("1h");
    await s.sweep();
    expectEqual(await take(s), [5, 1000], "after a long rest");
    expectFields(await s.claim(), { hasRate: true }, "the reply");
  },

  async "a rate counts jobs with keys and without, and nothing is due once they are gone"(s) {
    s.limits = { rate: { limit: 3, per: 1000 } };
    await s.enqueue(["a", "a", undefined, "b"].map((key) => s.job({ key })));
    expectEqual(await take(s), [3, 1000], "at first");
    await s.clock.advance(1000);
    expectEqual(await take(s), [1, null], "a second later");
  },

  async "each key has its own rate, which outlives its jobs"(s) {
    s.limits = { ratePerKey: { limit: 2, per: 1000 } };
    await s.addMany(2, { key: "a" });
    expectEqual(await take(s), [2, null], "the first key");
    await s.clock.advance(300);
    await s.sweep();
    const late = await s.addMany(1, { key: "a" });
    await s.addMany(3, { key: "b" });
    await s.addMany(4);
    expectEqual(await take(s), [6, 700], "the second key, and jobs with none");
    await s.clock.advance(700);
    const { jobs, nextDueAt } = await s.claim();
    expectEqual([idsOf(jobs), nextDueAt], [late, s.clock.now() + 300], "the first key's next slot");
  },

  async "a changed rate applies at once, to the starts already made"(s) {
    for (const kind of ["rate", "ratePerKey"]) {
      const each = s.anotherQueue();
      each.limits = { [kind]: { limit: 1, per: 60_000 } };
      await each.addMany(9, { key: "k" });
      expectEqual(await take(each), [1, 60_000], `the first ${kind}`);
      await each.configure({ overrides: { [kind]: { limit: 3, per: 1000 } } });
      expectEqual(await each.dueIn(), 0, `the wait once ${kind} is raised`);
      expectEqual(await take(each), [2, 1000], `the raised ${kind}`);
      await each.configure({ overrides: null });
      expectEqual(await take(each), [0, 60_000], `the restored ${kind}`);
      await each.store.sweep({ queue: each.queue, limit: 10, limits: {} });
      expectEqual(await each.dueIn(), 0, `the wait once a sweep declares no ${kind}`);
    }
  },
};
