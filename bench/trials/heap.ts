import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { createMillrace, defineJob } from "../../src/index.ts";
import type { Input } from "../contenders/contender.ts";
import { storeAt } from "../contenders/millrace.ts";
import { inputsFor, Tally } from "../support/tally.ts";

interface Trial {
  url: string;
  jobs: number;
  bytes: number;
  /** A process of its own enqueues, so that none of that is counted. */
  role: "producer" | "consumer";
}

const SAMPLES = 50;
const MB = 1e6;

/** In megabytes, after a collection: before the drain, and the most seen from inside its handlers. */
export default async function heap({
  url,
  jobs,
  bytes,
  role,
}: Trial): Promise<{ idle: number; peak: number }> {
  const live = (): number => {
    // Twice, since buffers are freed only after the collection that finds them dead.
    globalThis.gc?.();
    globalThis.gc?.();
    const { heapUsed, external } = process.memoryUsage();
    return (heapUsed + external) / MB;
  };
  const tally = new Tally(jobs);
  const every = Math.ceil(jobs / SAMPLES) | 1;
  let peak = 0;
  const job = defineJob({
    name: "noop",
    run(input: Input) {
      tally.note(input);
      if (input.n % every === 0) peak = Math.max(peak, live());
      // Large jobs take a moment, so that they pile up ahead of the slots.
      return bytes > 0 ? sleep(20) : undefined;
    },
  });
  const mill = createMillrace({ store: storeAt({ url }), jobs: [job] });
  await mill.migrate();
  const idle = live();
  if (role === "producer") {
    const padding = "x".repeat(bytes);
    await mill.enqueueMany(
      job,
      inputsFor(jobs).map((input) => (bytes > 0 ? { ...input, padding } : input)),
    );
  } else {
    await mill.drain();
    tally.check();
  }
  await mill.close();
  return { idle, peak };
}
