// Cases for acks and retries.

import { type Leased, MAX_ERRORS } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, LEASE } from "./subject.ts";

export const settling: Cases = {
  async "an ack stores the result, and the job never runs again"(s) {
    const held = await s.running();
    await s.clock.advance(7);
    expectEqual(await s.ack({ ...held, progress: "100" }, { result: "[2]" }), [], "refusals");
    const expected = { attempts: 1, result: "[2]", progress: "100", finishedAt: s.clock.now() };
    expectFields(await s.get(held.id), { state: "succeeded", ...expected }, "the job");
    await s.clock.advance(2 * LEASE);
    expectFields(await s.claim(), { jobs: [], nextDueAt: null }, "a later claim");
  },

  async "one ack call takes jobs that end in different ways"(s) {
    await s.addMany(300);
    const ways = [{}, { state: "dead", error: "{}" }, { keepFor: 0 }] as const;
    const { held } = await s.claim({ limit: 300 });
    const acks = held.map((each, index) => ackOf(each, ways[index % 3]));
    expectEqual(await s.store.ack({ queue: s.queue, acks }), [], "refusals");
    const [stats] = await s.store.stats({ queue: s.queue });
    expectFields(stats?.counts, { succeeded: 100, dead: 100, running: 0 }, "the counts");
  },

  async "a keepFor of 0 deletes the job"(s) {
    expectEqual(await s.get(await s.finished({ keepFor: 0 })), null, "the job");
  },

  async "a retry schedules the job with its new counts"(s) {
    const held = await s.running();
    await s.retry(held, { delay: 1000, attempts: 1, lostLeases: 2, error: '{"n":1}' });
    const runAt = s.clock.now() + 1000;
    expectFields(
      await s.get(held.id),
      { state: "scheduled", runAt, errors: '[{"n":1}]' },
      "the job",
    );
    expectEqual(await s.claimIds(), [], "early");
    await s.clock.advance(1000);
    expectFields((await s.claim()).jobs[0], { id: held.id, attempts: 1, lostLeases: 2 }, "on time");
  },

  async "a job handed back keeps its place, and one retried at once goes last"(s) {
    const [first, second, third] = await s.addMany(3);
    const [retried, handedBack] = (await s.claim({ limit: 2 })).held;
    if (!(retried && handedBack)) throw new Error("Two jobs should have been claimed.");
    await s.clock.advance(1);
    await s.retry(retried, { delay: 0 });
    await s.retry(handedBack, { delay: null });
    expectEqual<unknown>(await s.claimIds(), [second, third, first], "the order");
  },

  async "errors are kept in order, up to the limit"(s) {
    const id = await s.add();
    const sent = Array.from({ length: MAX_ERRORS + 2 }, (_, n) => ({ n }));
    for (const error of sent) {
      for (const held of (await s.claim()).held)
        await s.retry(held, { error: JSON.stringify(error) });
    }
    expectEqual(JSON.parse((await s.get(id))?.errors ?? "[]"), sent.slice(2), "the errors");
  },

  async "a repeated ack or retry is accepted and changes nothing"(s) {
    const ways = [
      (held: Leased) => s.ack(held, { state: "dead", error: "{}" }),
      (held: Leased) => s.retry(held, { delay: LEASE, error: "{}" }),
    ];
    for (const settle of ways) {
      const held = await s.running();
      await settle(held);
      const before = await s.get(held.id);
      await s.clock.advance(5);
      expectEqual(await settle(held), [], "refusals of a repeat");
      expectEqual(await s.get(held.id), before, "the job after a repeat");
    }
  },

  async "a lease settles its job only once"(s) {
    const held = await s.running();
    await s.ack(held);
    const refused = [{ ...held, reason: "lost" as const }];
    expectEqual(await s.retry(held), refused, "a retry after an ack");
    expectEqual(await s.extend(held), refused, "an extension after an ack");
    expectFields(await s.get(held.id), { state: "succeeded" }, "the job");
  },
};
