import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { finished, workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

const job = defineJob({ name: "job", run() {} });
const hourly = { limit: 5, per: "1h" };

/** Two versions of an app on one store, and 50 jobs. The first has run two of them. */
async function versions(first, second) {
  const w = world();
  const [one, other] = [first, second].map((options) =>
    w.mill({ jobs: [job], queues: options && { default: options } }),
  );
  await one.enqueueMany(job, range(50));
  await one.drain("default", { maxJobs: 2 });
  return { ...w, one, other };
}

const ran = async (mill) => (await mill.drain()).succeeded;

test.each([
  ["no queues", undefined],
  ["the queue, with no limits", { concurrency: 3 }],
  ["another limit", { perKey: 2 }],
])(
  "a mill that declares %s obeys the stored limits, and keeps the rate's window",
  async (_, own) => {
    const { clock, one, other } = await versions({ limit: 2, rate: hourly }, own);
    await clock.advance("50m");
    await other.sweep();
    expect(await ran(other)).toBe(3);
    await other.sweep();
    expect((await other.stats("default")).limits).toMatchObject({ limit: 2, rate: { limit: 5 } });
    expect(await ran(one)).toBe(0);
  },
);

test("a sweep stores the limits of a queue that has never had a job", async () => {
  const w = world();
  await w.mill({ jobs: [job], queues: { default: { rate: hourly } } }).sweep();
  const plain = w.mill({ jobs: [job] });
  expect((await plain.stats("default")).limits).toMatchObject({ rate: { limit: 5 } });
  await plain.enqueueMany(job, range(50));
  expect(await ran(plain)).toBe(5);
});

test("a limit lasts while any code declares it, and for an hour after", async () => {
  const { clock, one, other } = await versions({ limit: 1 });
  const limitsAfter = async (time) => {
    await clock.advance(time);
    await other.sweep();
    return (await other.stats("default")).limits;
  };
  for (const _ of range(4)) {
    expect(await limitsAfter("45m")).toEqual({ limit: 1 });
    await one.sweep();
  }
  expect(await limitsAfter("60m")).toEqual({ limit: 1 });
  expect(await limitsAfter("1m")).toEqual({});
});

test("a rate that is taken out lasts for its period, if that is longer, and then needs no sweep", async () => {
  const { clock, other } = await versions({ rate: { limit: 2, per: "1d" } });
  await clock.advance("23h");
  expect(await ran(other)).toBe(0);
  await clock.advance("61m");
  expect(await ran(other)).toBe(48);
});

test("null removes a stored limit at once, and a new value replaces it", async () => {
  const { other } = await versions({ limit: 2, rate: hourly }, { limit: 9, rate: null });
  expect(await ran(other)).toBe(48);
  expect((await other.stats("default")).limits).toEqual({ limit: 9 });
});

test("a mill that does not know the queue never ends its limits", async () => {
  const { clock, mill } = await versions({ limit: 2 });
  const stranger = mill({ jobs: [defineJob({ name: "far", queue: "far", run() {} })] });
  await clock.advance("10h");
  await stranger.sweep();
  expect((await stranger.stats("default")).limits).toEqual({ limit: 2 });
});

test("strict order holds for a mill that does not declare it", async () => {
  const w = world();
  const order = [];
  const flaky = defineJob({
    name: "flaky",
    run(n, { attempt }) {
      if (n === 0 && attempt === 1) throw new Error("once");
      order.push(n);
    },
  });
  await w.mill({ jobs: [flaky], queues: { default: { perKey: 1 } } }).drain();
  const plain = w.mill({ jobs: [flaky] });
  await plain.enqueueMany(flaky, range(3), { key: "k" });
  await plain.runUntilIdle({ fastForward: true });
  expect(order).toEqual([0, 1, 2]);
});

test("a child that would wait for its parent's key is refused under a stored strict order", async () => {
  const parent = workflow((ctx) => ctx.call("child", job, undefined, { key: "k" }));
  const { mill } = await versions({ perKey: 1 });
  const { state, error } = await finished(mill({ jobs: [parent, job] }), parent, 0, { key: "k" });
  expect([state, error.message]).toEqual(["dead", expect.stringMatching(/would never start/)]);
});
