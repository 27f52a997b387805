import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { workflow } from "../support/workflows.ts";
import { world } from "../support/world.ts";

const WAITS = {
  "a sleep": (ctx) => ctx.sleep("pause", "1m"),
  "a signal": (ctx) => ctx.waitFor("go"),
  "a step's backoff": (ctx) =>
    ctx.step("flaky", ({ attempt }) => attempt > 1 || Promise.reject(new Error()), {
      retry: { base: "1m", jitter: 0 },
    }),
};

/** Wakes a run between the enqueues of two other jobs, and gives the order in which all three end. */
async function orderAfter(wait, { limits, ...options } = {}) {
  const w = world();
  const order = [];
  const run = workflow(async (ctx) => {
    await wait(ctx);
    order.push("run");
  });
  const plain = defineJob({ name: "plain", run: (name) => void order.push(name) });
  const mill = w.mill({ jobs: [run, plain], queues: { default: { concurrency: 1, ...limits } } });
  const { id } = await mill.enqueue(run, null, options);
  await mill.drain();
  await w.clock.advance("30s");
  await mill.enqueue(plain, "before", { ...options, priority: 0 });
  await w.clock.advance("30s");
  await mill.signal(id, "go");
  await w.clock.advance("30s");
  await mill.enqueue(plain, "after", { ...options, priority: 0 });
  await mill.drain();
  return order;
}

test.each(Object.entries(WAITS))(
  "a run woken from %s joins the back of the line",
  async (_, wait) => {
    expect(await orderAfter(wait)).toEqual(["before", "run", "after"]);
  },
);

test("a woken run keeps its priority, and under strict order its key", async () => {
  const first = ["run", "before", "after"];
  expect(await orderAfter(WAITS["a sleep"], { priority: -1 })).toEqual(first);
  expect(await orderAfter(WAITS["a sleep"], { key: "k", limits: { perKey: 1 } })).toEqual(first);
});
