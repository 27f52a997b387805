import { newToken } from "../../core/job/id.ts";
import type { ScheduleChange, ScheduleRecord, SchedulesRequest } from "../../store/schedules.ts";
import { expectEqual, expectFields, idsOf } from "./expect.ts";
import type { Cases, Subject } from "./subject.ts";

function change(
  name: string,
  from: string | null,
  to: Partial<ScheduleRecord> = {},
): ScheduleChange {
  const usual = { revision: newToken(), dueAt: null, isDeclared: false, state: "{}" };
  return { name, from, to: { ...usual, ...to }, jobs: [] };
}

async function apply(s: Subject, ...changes: ScheduleChange[]): Promise<string[]> {
  return (await s.store.changeSchedules({ queue: s.queue, changes })).sort();
}

async function namesOf(s: Subject, request: Partial<SchedulesRequest> = {}): Promise<string> {
  const { schedules } = await s.store.schedules({ queue: s.queue, limit: 10, ...request });
  return schedules.map(({ name }) => name).join("");
}

export const schedules: Cases = {
  async "keeps a schedule whole, lists its queue, and says when it is due"(s) {
    const now = s.clock.now();
    const to = { revision: "r", dueAt: now + 80, isDeclared: true, state: '{"a":"\\u0000é"}' };
    await apply(s, change("it's", null, to), change("idle", null));
    const reply = await s.store.schedules({ queue: s.queue, name: "it's", limit: 5 });
    expectEqual(reply, { schedules: [{ name: "it's", queue: s.queue, ...to }], now }, "the reply");
    expectEqual((await s.store.queues()).includes(s.queue), true, "whether its queue is listed");
    expectFields(await s.claim(), { nextDueAt: null, nextScheduleAt: now + 80 }, "a claim");
    expectFields(await s.sweep(), { nextScheduleAt: now + 80 }, "a sweep");
    expectEqual(await s.dueIn(), 80, "the wait");
  },

  async "lists by name, or those that are due or declared"(s) {
    const now = s.clock.now();
    await apply(
      s,
      change("c", null, { dueAt: now - 5, isDeclared: true }),
      change("a", null, { dueAt: now }),
      change("b", null, { dueAt: now + 1 }),
      change("B", null),
    );
    expectEqual(await namesOf(s), "Babc", "all");
    expectEqual(await namesOf(s, { after: "a", limit: 1 }), "b", "a page");
    expectEqual(await namesOf(s, { only: "due" }), "ca", "those due");
    expectEqual(await namesOf(s, { only: "declared" }), "c", "those declared");
    expectEqual(await namesOf(s.anotherQueue()), "", "another queue's");
  },

  async "applies a change, and stores its jobs, only from the right revision"(s) {
    await apply(s, ...["a", "b", "c"].map((name) => change(name, null, { revision: "1" })));
    const changes = [
      change("a", "1"),
      change("b", "stale"),
      change("c", null),
      change("d", "1"),
    ].map((each) => ({ ...each, jobs: [s.job({ key: "k", runAt: s.clock.now() - 1 })] }));
    expectEqual(await apply(s, ...changes), ["a"], "the changes applied");
    const [held] = (await s.claim()).held;
    expectEqual(idsOf(await s.listAll()), idsOf(changes[0]?.jobs ?? []), "the jobs stored");
    await s.ack(held as NonNullable<typeof held>, { keepFor: 0 });
    expectEqual(await apply(s, ...changes), ["a"], "the answer to a repeat");
    expectEqual(await s.listAll(), [], "the jobs that a repeat stores");
  },

  async "of changes that race, one wins"(s) {
    for (const from of [null, "first"]) {
      const name = newToken();
      if (from) await apply(s, change(name, null, { revision: from }));
      const racing = Array.from({ length: 8 }, () => ({
        ...change(name, from),
        jobs: [s.job({ name })],
      }));
      const winners = (await Promise.all(racing.map((each) => apply(s, each)))).flat();
      expectEqual([winners.length, (await s.listAll({ name })).length], [1, 1], "winners and jobs");
    }
  },

  async "deletes only from the right revision"(s) {
    await apply(s, change("a", null, { revision: "1" }));
    const deletion = (from: string): ScheduleChange => ({ name: "a", from, to: null, jobs: [] });
    expectEqual([await apply(s, deletion("0")), await namesOf(s)], [[], "a"], "a stale deletion");
    expectEqual([await apply(s, deletion("1")), await namesOf(s)], [["a"], ""], "a deletion");
  },
};
