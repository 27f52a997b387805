// Local workerd enforces no limit on subrequests, so these count what an alarm or a tick would spend.
import { defineJob, map, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { PLANS } from "../../workers/plans.ts";
import { range, world } from "../support/world.ts";

const FREE_SUBREQUESTS = 50;

/** The store counts as an outside host, and each job and step calls one more. */
function metered(options) {
  const { clock, intercepted } = world();
  let spent = 0;
  const call = async () => void spent++;
  const plain = defineJob({ name: "plain", run: call });
  const jobs = [
    plain,
    defineJob({
      name: "doomed",
      deadLetter: plain,
      run: () => call().then(() => Promise.reject(new PermanentError())),
    }),
    defineJob({
      name: "steps",
      async run(_, ctx) {
        for (const n of range(8)) await ctx.step(`${n}`, call);
      },
    }),
    defineJob({ name: "parent", run: (_, ctx) => ctx.call("children", map(plain, range(5))) }),
  ];
  const mill = intercepted((_, __, proceed) => call().then(proceed), { jobs, ...options });
  const costOf = async (invocation) => {
    spent = 0;
    return { report: await invocation(), spent };
  };
  return { clock, mill, costOf };
}

test.each([["plain"], ["steps"], ["plain", "steps", "doomed", "parent"]].map((names) => [names]))(
  "on the Free plan, no alarm overspends on %j, and all are run",
  async (names) => {
    const { mill, costOf } = metered();
    for (const n of range(24)) await mill.enqueue(names[n % names.length]);
    const costs = [];
    for (let isBusy = true; isBusy && costs.length < 100; ) {
      const { report, spent } = await costOf(() => mill.drain("default", PLANS.free.drain));
      costs.push(spent);
      isBusy = report.nextDueAt !== null;
    }
    expect(Math.max(...costs)).toBeLessThanOrEqual(FREE_SUBREQUESTS);
    expect(await mill.stats("default")).toMatchObject({ ready: 0, running: 0, waiting: 0 });
  },
);

test("on the Free plan, no tick overspends on many queues, and none is left out for good", {
  tags: "slow",
}, async () => {
  const { clock, mill, costOf } = metered();
  await mill.migrate();
  for (const n of range(55)) {
    await mill.cancel((await mill.enqueue("any", n, { queue: `q${n}` })).id);
  }
  await clock.advance("15d");
  let deleted = 0;
  for (let ticks = 0; deleted < 55 && ticks < 40; ticks++) {
    const { report, spent } = await costOf(() => mill.sweep(PLANS.free.sweep));
    deleted += report.deleted;
    expect([spent <= FREE_SUBREQUESTS, report.more || deleted === 55]).toEqual([true, true]);
  }
  expect(deleted).toBe(55);
});

test("maxSteps hands a workflow back between steps, at no cost to it", async () => {
  const { mill } = metered();
  const { id } = await mill.enqueue("steps");
  await mill.drain("default", { maxSteps: 3 });
  expect(await mill.steps(id)).toHaveLength(3);
  await mill.drain();
  expect(await mill.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
});
