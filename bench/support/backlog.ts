import { DAY } from "../../src/core/support/duration.ts";
import { chord, createMillrace, defineJob, type Store } from "../../src/index.ts";
import type { Input } from "../contenders/contender.ts";
import { inputsFor, Tally } from "./tally.ts";

// Runs on Node and in workerd.

export const BACKLOGS = ["ready", "delayed", "finished", "parked"] as const;
export type Backlog = (typeof BACKLOGS)[number];

export interface Step {
  queue: string;
  jobs: number;
  /** Leaves the jobs in the store in this state. Without it, drains them and gives jobs a second. */
  fill?: Backlog;
  /** Gives the queue `perKey: 1`. */
  isLimited?: boolean;
  /** Spreads the jobs that it drains over this many keys. */
  keys?: number;
  /** Makes the jobs the members of a chord, and times it from its start. */
  isChord?: boolean;
}

const SLICE = 50_000;
const WAITING = { ready: { priority: 1 }, delayed: { delay: DAY }, parked: { key: "full" } };

export async function backlogStep(
  store: Store,
  { queue, jobs, fill, isLimited, keys, isChord }: Step,
): Promise<{ rate: number }> {
  let tally = new Tally(jobs);
  const job = defineJob({ name: "noop", queue, run: (input: Input) => tally.note(input) });
  const limits = isLimited ? { perKey: 1 } : {};
  const size = defineJob({ name: "size", queue, run: (results: unknown[]) => results.length });
  const mill = createMillrace({ store, jobs: [job, size], queues: { [queue]: limits } });
  const runChord = async (count: number): Promise<number> => {
    tally = new Tally(count);
    const members = inputsFor(count).map((input) => job.with(input));
    const from = performance.now();
    const { id } = await mill.start(chord(members, size), { queue });
    await mill.drain(queue);
    const rate = (count * 1000) / (performance.now() - from);
    tally.check();
    if ((await mill.result(id, { timeout: 0 })) !== count)
      throw new Error("The chord lost results.");
    return rate;
  };
  const enqueueAndDrain = async (count: number): Promise<number> => {
    tally = new Tally(count);
    await mill.enqueueMany(job, inputsFor(count), keys ? (_, n) => ({ key: `${n % keys}` }) : {});
    const from = performance.now();
    await mill.drain(queue, { maxJobs: count });
    const rate = (count * 1000) / (performance.now() - from);
    tally.check();
    return rate;
  };
  try {
    if (!fill) {
      const measure = isChord ? runChord : enqueueAndDrain;
      // Chords of two sizes are compared, so their code must be equally warm.
      await measure(isChord ? Math.min(10 * jobs, 2500) : Math.ceil(jobs / 4));
      return { rate: await measure(jobs) };
    }
    for (let left = jobs; left > 0; left -= SLICE) {
      const count = Math.min(left, SLICE);
      if (fill === "finished") await enqueueAndDrain(count);
      else await mill.enqueueMany(job, inputsFor(count), WAITING[fill]);
    }
    if (fill === "parked") {
      // Their key's one slot stays taken.
      const writes = { acks: [], retries: [], extensions: [] };
      await store.claim({
        queue,
        limits,
        lease: "held",
        leaseFor: DAY,
        limit: 1,
        maxBytes: 1,
        ...writes,
      });
    }
    return { rate: 0 };
  } finally {
    await mill.close();
  }
}
