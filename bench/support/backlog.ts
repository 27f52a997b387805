import { createMillrace, defineJob, type Store } from "../../src/index.ts";
import type { Input } from "../contenders/contender.ts";
import { inputsFor, Tally } from "./tally.ts";

// Runs on Node and in workerd.

export const BACKLOGS = ["ready", "delayed", "finished"] as const;
export type Backlog = (typeof BACKLOGS)[number];

export interface Step {
  queue: string;
  jobs: number;
  /** Leaves the jobs in the store in this state. Without it, drains them and gives jobs a second. */
  fill?: Backlog;
}

const SLICE = 50_000;

export async function backlogStep(
  store: Store,
  { queue, jobs, fill }: Step,
): Promise<{ rate: number }> {
  let tally = new Tally(jobs);
  const job = defineJob({ name: "noop", queue, run: (input: Input) => tally.note(input) });
  const mill = createMillrace({ store, jobs: [job] });
  const enqueueAndDrain = async (count: number): Promise<number> => {
    tally = new Tally(count);
    await mill.enqueueMany(job, inputsFor(count));
    const from = performance.now();
    await mill.drain(queue, { maxJobs: count });
    const rate = (count * 1000) / (performance.now() - from);
    tally.check();
    return rate;
  };
  try {
    if (!fill) {
      await enqueueAndDrain(Math.ceil(jobs / 4));
      return { rate: await enqueueAndDrain(jobs) };
    }
    for (let left = jobs; left > 0; left -= SLICE) {
      const count = Math.min(left, SLICE);
      if (fill === "finished") await enqueueAndDrain(count);
      else
        await mill.enqueueMany(
          job,
          inputsFor(count),
          fill === "ready" ? { priority: 1 } : { delay: "1d" },
        );
    }
    return { rate: 0 };
  } finally {
    await mill.close();
  }
}
