// Cases for changing a job's priority or run time, and for purging dead jobs.

import { expectEqual, expectFields } from "./expect.ts";
import type { Cases } from "./subject.ts";

export const amending: Cases = {
  async "moves a job between scheduled and ready"(s) {
    for (const key of [undefined, "k"]) {
      const id = await s.add({ key });
      expectEqual(await s.amend(id, { delay: 70 }), true, "putting it off");
      expectFields(await s.claim(), { jobs: [], nextDueAt: s.clock.now() + 70 }, "a claim");
      await s.amend(id, { runAt: s.clock.now() - 1 });
      expectFields(
        await s.get(id),
        { state: "ready", runAt: s.clock.now() - 1 },
        "brought forward",
      );
      expectEqual(await s.claimIds(), [id], "the next claim");
    }
  },

  async "a new priority reorders jobs, with keys or without, and leaves their times"(s) {
    const ids = await s.enqueue(["a", "b", undefined, undefined].map((key) => s.job({ key })));
    const delayed = await s.add({ delay: 9 });
    await s.claim({ limit: 0 });
    for (const id of [ids[1], ids[3]] as string[]) {
      await s.amend(id, { priority: -1 });
      expectEqual(await s.claimIds({ limit: 1 }), [id], "the next job");
    }
    await s.amend(delayed, { priority: 2 });
    const expected = { state: "scheduled", priority: 2, runAt: s.clock.now() + 9 } as const;
    expectFields(await s.get(delayed), expected, "a delayed job");
  },

  async "refuses a job that is running or finished, and knows a repeat"(s) {
    const ids = [await s.finished(), (await s.running()).id, s.job().id];
    for (const id of ids) expectEqual(await s.amend(id, { priority: 1 }), false, `amending ${id}`);
    const id = await s.add();
    await s.amend(id, { delay: 50, token: "t" });
    await s.clock.advance(20);
    expectEqual(await s.amend(id, { delay: 50, token: "t" }), true, "the repeat");
    expectFields(await s.get(id), { runAt: s.clock.now() + 30 }, "the job");
  },

  async "purges only dead jobs"(s) {
    const input = JSON.stringify("x".repeat(40_000));
    const dead = await s.finished({ state: "dead" }, { input });
    const ids = [dead, await s.finished(), await s.add()];
    expectEqual(await s.store.purge({ queue: "elsewhere", ids }), 0, "another queue");
    expectEqual(await s.store.purge({ queue: s.queue, ids }), 1, "the count");
    expectEqual([await s.get(dead), (await s.listAll()).length], [null, 2], "what is left");
  },
};
