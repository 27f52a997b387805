// Cases for jobs that are suspended until a time, or until enough letters arrive.

import { expectEqual, expectFields } from "./expect.ts";
import { type Cases, retryOf } from "./subject.ts";

export const waiting: Cases = {
  async "a waiting job is readied at its time"(s) {
    const held = await s.running();
    const until = s.clock.now() + 5000;
    const retries = [retryOf(held, { wait: { until, mail: null } })];
    expectFields(await s.claim({ retries }), { refused: [], nextDueAt: until }, "the reply");
    expectFields(await s.claim({ retries }), { refused: [], jobs: [] }, "a repeat");
    expectEqual(await s.send(held.id, "a"), { missed: [], hasReady: false }, "a letter");
    expectEqual((await s.list({ state: "waiting" })).jobs.length, 1, "waiting jobs");
    await s.clock.advance(4999);
    const newer = await s.add();
    expectEqual(await s.claimIds({ limit: 0 }), [], "too early");
    expectFields(await s.get(held.id), { state: "waiting", attempts: 0 }, "the job");
    await s.clock.advance(1);
    // A store may keep its place in line, though polling workflows can then starve other jobs.
    expectEqual((await s.claimIds()).sort(), [held.id, newer], "in time");
  },

  async "a sweep readies it too"(s) {
    const held = await s.running();
    await s.retry(held, { wait: { until: s.clock.now() + 1, mail: null } });
    await s.clock.advance(1);
    await s.sweep();
    expectFields(await s.get(held.id), { state: "ready" }, "the job");
  },

  async "it is readied by the weight of its letters, each counted once"(s) {
    const held = await s.running();
    await s.retry(held, { wait: { until: null, mail: 4 } });
    expectEqual(await s.dueIn(), null, "the wait");
    for (const name of ["a", "a", "b"]) await s.send(held.id, name);
    expectFields(await s.get(held.id), { state: "waiting" }, "with too few");
    for (const what of ["the last", "a repeat"]) {
      expectFields(await s.send(held.id, "c", { weight: 2 }), { hasReady: true }, what);
    }
    expectEqual(await s.claimIds(), [held.id], "the jobs claimed");
  },

  async "a letter that came while it ran is not slept through"(s) {
    const held = await s.running();
    await s.send(held.id, "a");
    for (const what of ["refusals", "refusals of a repeat"]) {
      expectEqual(await s.retry(held, { wait: { until: null, mail: 1 } }), [], what);
    }
    expectEqual(await s.claimIds(), [held.id], "the jobs claimed");
  },

  async "it frees its slot, but in strict order keeps its key until it finishes"(s) {
    s.limits = { limit: 1, perKey: 1 };
    for (const end of ["mail", "time", "cancel"]) {
      const first = await s.running({ key: end });
      const second = await s.add({ key: end });
      await s.retry(first, { wait: { until: s.clock.now() + 5, mail: 1 } });
      await s.finished({}, { key: "other" });
      expectEqual(await s.claimIds(), [], "while it waits");
      if (end === "mail") await s.send(first.id, "a");
      else await (end === "time" ? s.clock.advance(5) : s.cancel(first.id));
      for (const id of end === "cancel" ? [second] : [first.id, second]) {
        const { held } = await s.claim();
        expectEqual(
          held.map((each) => each.id),
          [id],
          `the next after the ${end}`,
        );
        for (const each of held) await s.ack(each);
      }
    }
  },
};
