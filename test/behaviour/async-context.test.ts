import { AsyncLocalStorage } from "node:async_hooks";
import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { aborted, world } from "../support/world.ts";

const tenant = new AsyncLocalStorage();
const asItsTenant = { run: ({ input }, next) => tenant.run(input, next) };

test("the context of a drain's caller reaches no handler, middleware, step or hook", async () => {
  const seen = {};
  const note = (name) => () => {
    seen[name] = tenant.getStore() ?? null;
  };
  const flow = defineJob({
    name: "flow",
    retry: { attempts: 1 },
    async run(_, ctx) {
      note("handler")();
      await ctx.step("one", note("step"));
      throw new Error("no");
    },
  });
  const run = (_, next) => {
    note("middleware")();
    return next();
  };
  const hooks = { onStart: note("start"), onFailure: note("failure"), onShutdown: note("end") };
  const mill = world().mill({ jobs: [flow], middleware: [{ run }], hooks });
  const after = await tenant.run("acme", async () => {
    await mill.enqueue(flow);
    await mill.drain();
    return tenant.getStore();
  });
  const names = ["handler", "step", "middleware", "start", "failure", "end"];
  expect(seen).toEqual(Object.fromEntries(names.map((name) => [name, null])));
  expect(after).toBe("acme");
});

test("a batch handler has the context of none of its jobs", async () => {
  const seen = [];
  const runBatch = () => void seen.push(tenant.getStore());
  const job = defineJob({ name: "job", batch: { size: 2 }, runBatch });
  const mill = world().mill({ jobs: [job], middleware: [asItsTenant] });
  await mill.enqueueMany(job, ["a", "b"]);
  await mill.drain();
  expect(seen).toEqual([undefined]);
});

test("each attempt of a step has the context that the step was begun in", async () => {
  const { mill, clock, sleep } = world();
  const seen = [];
  const flow = defineJob({
    name: "flow",
    retry: { base: "1s" },
    run: (name, ctx) =>
      Promise.all([
        ctx.step("slow", () => sleep(5000)),
        ctx.step("flaky", ({ attempt }) => {
          seen.push([name, tenant.getStore()]);
          if (attempt === 1) throw new Error("again");
        }),
      ]).then(() => {}),
  });
  const m = mill({ jobs: [flow], middleware: [asItsTenant] });
  await m.enqueueMany(flow, ["a", "b"]);
  await Promise.all([m.drain(), tenant.run("other", () => clock.advance("6s"))]);
  expect(seen.map(String).sort()).toEqual(["a,a", "a,a", "b,b", "b,b"]);
});

test("an abort listener does not see who cancelled the job", async () => {
  const { mill, clock } = world();
  const seen = [];
  const job = defineJob({
    name: "job",
    run(_, { signal }) {
      signal.addEventListener("abort", () => seen.push(tenant.getStore()));
      return aborted(signal);
    },
  });
  const m = mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  const draining = m.drain();
  await clock.advance(0);
  await tenant.run("operator", () => m.cancel(id));
  await draining;
  expect(seen).toEqual([undefined]);
});
