import { defineJob, PermanentError } from "millrace";
import { work } from "millrace/node";
import { expect } from "vitest";
import { counter } from "./workflows.ts";

/**
 * Has work of every kind finish while the database takes no writes, for longer than the lease and
 * the timeout, beside a second worker that is idle. `insert` adds a note, and takes its text.
 */
export async function outlastsUnwritableStore({ w, begin, end, insert, countNotes }) {
  const ran = counter();
  const large = "x".repeat(100_000);
  const paid = (name) => ran(name, () => w.sleep(1000).then(() => large));
  const writing = (name) => (context) => {
    context.writeOnSuccess([{ sql: insert, params: [large] }]);
    return paid(name)();
  };
  const handlers = {
    outcome: paid("outcome"),
    step: (ctx) => ctx.step("paid", paid("step")),
    commit: writing("commit"),
    stepCommit: (ctx) => ctx.step("paid", writing("stepCommit")),
    async death(ctx) {
      await ctx.step("book", () => {}, { undo: ran("undo") });
      if (!ran.counts.death) await paid("death")();
      throw new PermanentError("No");
    },
  };
  const jobs = Object.entries(handlers).map(([name, handler]) =>
    defineJob({ name, timeout: "2s", retry: { attempts: 1 }, run: (_, ctx) => handler(ctx) }),
  );
  const [mill, idle] = [1, 2].map(() => w.mill({ jobs, queues: { default: { lease: "3s" } } }));
  const ids = [];
  for (const job of jobs) ids.push((await mill.enqueue(job)).id);
  const stop = new AbortController();
  const options = { signal: stop.signal, sweepEvery: 700, poll: 900 };
  const working = [work(mill, options)];
  await w.clock.advance(100);
  working.push(work(idle, options));
  await w.clock.advance(100);
  await begin();
  await w.clock.advance("33s");
  expect((await mill.get(ids[0])).state).toBe("running");
  await end();
  const [later] = await Promise.all([mill.enqueue("outcome"), w.clock.advance("6s")]);
  ids.push(later.id);
  stop.abort();
  await Promise.all(working);
  const ends = await Promise.all(ids.map((id) => mill.get(id)));
  expect(ends.map(({ state, attempt }) => `${state} ${attempt}`)).toEqual(
    ids.map((_, place) => (place === 4 ? "dead 1" : "succeeded 1")),
  );
  expect(ran.counts).toEqual({ outcome: 2, step: 1, commit: 1, stepCommit: 1, death: 1, undo: 1 });
  expect(await countNotes()).toBe(2);
}
