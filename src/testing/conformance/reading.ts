import { expectEqual, expectFields, idsOf } from "./expect.ts";
import { type Cases, onlyFor } from "./subject.ts";

export const states: Cases = onlyFor((store) => store.states, {
  async "gives the state of each job asked for, and leaves out one that is not stored"(s) {
    const ask = async (ids: string[]): Promise<unknown> =>
      s.store.states?.({ queue: s.queue, ids });
    expectEqual(await ask([s.job().id]), {}, "the states in an empty queue");
    const expected = {
      [await s.finished()]: "succeeded",
      [await s.finished({ state: "dead" })]: "dead",
      [(await s.running()).id]: "running",
      [await s.add()]: "ready",
      [await s.add({ delay: 5 })]: "scheduled",
    };
    await s.add();
    const absent = Array.from({ length: 9995 }, () => s.job().id);
    expectEqual(await ask([...Object.keys(expected), ...absent]), expected, "the states");
  },
});

export const reading: Cases = {
  async "finds nothing in a queue that has never held a job"(s) {
    expectEqual(await s.get(s.job().id), null, "a job");
    expectEqual(await s.list(), { jobs: [], more: false }, "a list");
    expectEqual(await s.store.stats({ queue: s.queue }), [], "the stats");
    expectEqual((await s.store.queues()).includes(s.queue), false, "whether the queue is named");
  },

  async "lists newest first, in pages that do not shift as jobs arrive"(s) {
    const ids = (await s.addMany(4)).reverse();
    const first = await s.list({ limit: 2 });
    await s.add();
    const second = await s.list({ limit: 2, before: first.jobs[1]?.id });
    expectEqual([idsOf(first.jobs), first.more], [ids.slice(0, 2), true], "the first page");
    expectEqual([idsOf(second.jobs), second.more], [ids.slice(2), false], "the last page");
    expectEqual(first.jobs[0], (await s.get(ids[0] as string)) ?? undefined, "a listed job");
  },

  async "lists by state and by name"(s) {
    const inState = {
      succeeded: await s.finished(),
      dead: await s.finished({ state: "dead" }),
      running: (await s.running()).id,
      ready: await s.add({ name: "odd" }),
      scheduled: await s.add({ delay: 5, name: "odd" }),
    };
    for (const state of Object.keys(inState) as (keyof typeof inState)[]) {
      expectEqual(idsOf(await s.listAll({ state })), [inState[state]], `the ${state} jobs`);
    }
    expectEqual(
      idsOf(await s.listAll({ name: "odd" })),
      [inState.scheduled, inState.ready],
      "by name",
    );
    expectEqual(await s.listAll({ name: "odd", state: "dead" }), [], "by both");
  },

  async "lists across queues without skipping a job, when pages are cut by bytes"(s) {
    const other = s.anotherQueue();
    const ids: string[] = [];
    for (let n = 0; n < 12; n++) {
      const input = `"${"x".repeat(n % 3 ? 10 : 40_000)}"`;
      ids.unshift(await (n % 3 ? s : other).add({ name: s.queue, input }));
    }
    const queue = s.store.usesShards ? other.queue : undefined;
    const listed = await s.listAll({ queue, name: s.queue, limit: 5, maxBytes: 50_000 });
    expectEqual(
      idsOf(listed),
      ids.filter((id) => id.endsWith(queue ?? "")),
      "the jobs",
    );
    expectFields(await other.list({ maxBytes: 1 }), { more: true }, "a page with no room");
  },

  async "searches ids, names, inputs and errors for literal text"(s) {
    const text = `100%_of "it's" \\${"long ".repeat(10)}`;
    const byInput = await s.finished({}, { input: JSON.stringify({ text }) });
    const byError = await s.finished({ state: "dead", error: JSON.stringify({ message: text }) });
    const byLargeInput = await s.add({ input: JSON.stringify("x".repeat(100_000) + text) });
    const byName = await s.add({ name: text });
    const decoy = await s.add({ input: JSON.stringify(text.replace("%_", "xy")) });
    const found = await s.listAll({ search: text.toUpperCase() });
    expectEqual(idsOf(found), [byName, byLargeInput, byError, byInput], "the jobs found");
    expectEqual(idsOf(await s.listAll({ search: decoy })), [decoy], "the job found by id");
  },

  async "counts each queue's jobs, and names every queue"(s) {
    const other = s.anotherQueue();
    await other.add({ delay: 5 });
    await s.addMany(2);
    const mine = (queue: string): boolean => queue === s.queue || queue === other.queue;
    const names = [s.queue, other.queue].sort();
    expectEqual((await s.store.queues()).filter(mine), names, "the queues");
    const asked = s.store.usesShards ? names : [undefined];
    const stats = await Promise.all(asked.map((queue) => s.store.stats({ queue })));
    const all = stats.flat().filter(({ queue }) => mine(queue));
    const zeros = {
      scheduled: 0,
      ready: 0,
      running: 0,
      waiting: 0,
      succeeded: 0,
      dead: 0,
      cancelled: 0,
    };
    const expected = [
      { queue: s.queue, counts: { ...zeros, ready: 2 }, nextDueAt: s.clock.now() },
      { queue: other.queue, counts: { ...zeros, scheduled: 1 }, nextDueAt: s.clock.now() + 5 },
    ].map((each) => ({ ...each, isPaused: false, declared: {}, overrides: {} }));
    expectEqual(all, s.queue < other.queue ? expected : expected.reverse(), "the stats");
  },
};
