// Cases for unique keys: keeping, replacing and debouncing a live job.

import type { Leased, NewJob } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, LEASE, retryOf } from "./subject.ts";

const KEEPING: Partial<NewJob> = { unique: { key: "u", replaces: false } };
const REPLACING: Partial<NewJob> = { unique: { key: "u", replaces: true } };
const large = (letter: string): string => JSON.stringify(letter.repeat(40_000));

export const duplicates: Cases = {
  async "a unique key is held while its job is live, for that name alone"(s) {
    const held = await s.running({ ...KEEPING, input: "1" });
    expectEqual(await s.add({ ...KEEPING, input: "2" }), held.id, "while it runs");
    await s.retry(held, { delay: 5 });
    expectEqual(await s.add(KEEPING), held.id, "while it waits for a retry");
    expectFields(await s.get(held.id), { input: "1", uniqueKey: "u" }, "the holder");
    const other = s.job({ ...KEEPING, name: "other" });
    expectEqual(await s.enqueue([other]), [other.id], "another name");
    await s.cancel(held.id);
    const next = s.job(KEEPING);
    expectEqual(await s.enqueue([next]), [next.id], "once it has finished");
  },

  async "within one call, the first job's id gets the last replacement's input"(s) {
    const jobs = [KEEPING, REPLACING, {}, REPLACING, KEEPING].map((fields, n) =>
      s.job({ ...fields, input: `${n}`, delay: n % 2 }),
    );
    const [first, , plain] = jobs.map(({ id }) => id) as [string, string, string];
    for (const attempt of ["the first try", "the repeat"]) {
      expectEqual(await s.enqueue(jobs), [first, first, plain, first, first], attempt);
    }
    expectFields(await s.get(first), { input: "3", state: "scheduled" }, "the job");
  },

  async "a replacement changes a waiting job's input, priority and time, in any size"(s) {
    const id = await s.add({ ...REPLACING, input: large("a"), key: "k" });
    const fields = { input: large("b"), priority: 4, meta: '{"a":"b"}' };
    expectEqual(await s.add({ ...REPLACING, ...fields, delay: 50 }), id, "the id");
    const runAt = s.clock.now() + 50;
    expectFields(await s.get(id), { ...fields, key: "k", state: "scheduled", runAt }, "put off");
    expectEqual(await s.claimIds(), [], "a claim");
    await s.add({ ...REPLACING, input: "3" });
    expectFields((await s.claim()).jobs[0], { id, input: "3" }, "brought forward");
  },

  async "a replaced job that is due keeps its place in line"(s) {
    const ids = [await s.add(REPLACING), await s.add()];
    await s.clock.advance(10);
    await s.add(REPLACING);
    expectEqual(await s.claimIds(), ids, "the order");
  },

  async "a job replaced while it runs is queued again, however that run ends"(s) {
    const endings = {
      success: (held: Leased) => ({ acks: [ackOf(held)] }),
      deletion: (held: Leased) => ({ acks: [ackOf(held, { keepFor: 0 })] }),
      death: (held: Leased) => ({
        acks: [ackOf(held, { state: "dead", sends: [{ id: "m", body: "{}" }] })],
      }),
      retry: (held: Leased) => ({ retries: [retryOf(held, { delay: 9999, attempts: 3 })] }),
    };
    for (const [ending, writes] of Object.entries(endings)) {
      const each = s.anotherQueue();
      const held = await each.running({ ...REPLACING, input: "1" });
      expectEqual(await each.add({ ...REPLACING, input: "2", delay: 50 }), held.id, "the id");
      expectEqual(await each.extend(held), [], "refusals of an extension");
      expectEqual(await each.claimIds(), [], "a claim while it runs");
      const refused = [{ ...held, reason: "replaced" as const }];
      for (const attempt of ["the first try", "the repeat"]) {
        const reply = await each.claim(writes(held));
        expectFields(reply, { refused, jobs: [], hasOutbox: false }, `${attempt} of a ${ending}`);
      }
      await s.clock.advance(50);
      const again = await each.claim();
      expectFields(again.jobs[0], { id: held.id, input: "2", attempts: 0 }, `after a ${ending}`);
      expectEqual(await each.ack(again.held[0] as Leased), [], "refusals of the second ack");
      await each.expectCountersToMatchRows();
    }
  },

  async "a replaced job is found among a long run of acks, and after a lost lease"(s) {
    const id = await s.add(REPLACING);
    await s.addMany(80);
    const { held } = await s.claim();
    await s.add({ ...REPLACING, input: "2" });
    const reply = await s.claim({ acks: held.map((each) => ackOf(each)) });
    expectEqual(reply.refused, [{ ...(held[0] as Leased), reason: "replaced" }], "the refusals");
    await s.add({ ...REPLACING, input: "3", delay: LEASE + 5 });
    await s.clock.advance(LEASE);
    expectFields(await s.sweep(), { recovered: 1, nextDueAt: s.clock.now() + 5 }, "a sweep");
    await s.clock.advance(5);
    expectFields((await s.claim()).jobs[0], { id, input: "3" }, "after a lost lease");
  },

  async "maxWait bounds how far replacements put a job off, afresh for each run"(s) {
    const debounced = { unique: { key: "u", replaces: true, maxWait: 250 }, delay: 100 };
    const start = s.clock.now();
    const dueTimes: number[] = [];
    const bump = async (): Promise<void> => {
      dueTimes.push(((await s.get(await s.add(debounced)))?.runAt ?? 0) - start);
      await s.clock.advance(90);
    };
    for (let n = 0; n < 4; n++) await bump();
    expectEqual((await s.claimIds()).length, 1, "the jobs claimed");
    for (let n = 0; n < 3; n++) await bump();
    expectEqual(dueTimes, [100, 190, 250, 250, 460, 550, 610], "the due times");
  },

  async "a repeat does not replace a later holder"(s) {
    const first = s.job({ ...REPLACING, input: "1" });
    await s.enqueue([first]);
    await s.ack((await s.claim()).held[0] as Leased);
    const later = await s.add({ ...REPLACING, input: "2" });
    expectEqual(await s.enqueue([first]), [first.id], "the repeat");
    expectFields(await s.get(later), { input: "2" }, "the later job");
  },

  async "a dead job whose key a live one holds stays dead, and of two only one revives"(s) {
    const dead = { state: "dead" } as const;
    const ids = [await s.finished(dead, KEEPING), await s.finished(dead, KEEPING)];
    const plain = await s.finished(dead);
    const live = await s.add(KEEPING);
    const revive = (token: string, chosen: string[]): Promise<string[]> =>
      s.store.revive({ queue: s.queue, ids: chosen, token });
    expectEqual(await revive("a", [...ids, plain]), [plain], "beside a live holder");
    await s.cancel(live);
    expectEqual(await revive("b", ids), ids.slice(0, 1), "once the key is free");
  },

  async "enqueues made at once agree on one holder"(s) {
    for (const fields of [KEEPING, REPLACING]) {
      const each = s.anotherQueue();
      const ids = await Promise.all(Array.from({ length: 8 }, () => each.add(fields)));
      expectEqual(new Set(ids).size, 1, "the distinct ids");
      await each.expectCountersToMatchRows();
    }
  },
};
