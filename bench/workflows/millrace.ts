import { createMillrace, defineJob } from "../../src/index.ts";
import { storeAt } from "../contenders/millrace.ts";
import { type OpenEngine, STEPS } from "./engine.ts";

export const open: OpenEngine = async (place, { concurrency }, work) => {
  const job = defineJob({
    name: "steps",
    async run(n: number, ctx) {
      for (let step = 0; step < STEPS; step++) n = await ctx.step(`step ${step}`, () => work(n));
      return n;
    },
  });
  const mill = createMillrace({
    store: storeAt(place),
    jobs: [job],
    queues: { default: { concurrency } },
  });
  await mill.migrate();
  return {
    async start(inputs) {
      await mill.enqueueMany(job, inputs);
      const drained = mill.drain();
      return () => drained;
    },
    unfinished: "SELECT FROM millrace.jobs WHERE state <> 'succeeded'",
    close: () => mill.close(),
  };
};
