import { onEachStore } from "../support/queues.ts";
import { median, printTable, rounded, type Suite } from "../support/report.ts";

/** What keys cost the jobs that have them. It has no target. */
export const keys: Suite = async (plan) => {
  const jobs = Math.ceil(plan.jobs / 5);
  const cases = {
    "No keys": { jobs },
    "10 keys, no limit": { jobs, keys: 10 },
    "1,000 keys, perKey 1": { jobs, keys: 1000, isLimited: true },
    "1 key, perKey 1": { jobs: Math.ceil(jobs / 50), keys: 1, isLimited: true },
  };
  const rows = await onEachStore(async (store, open) => {
    const rates = Object.values(cases).map((): number[] => []);
    for (let run = 0; run < plan.runs; run++) {
      for (const [index, step] of Object.values(cases).entries()) {
        await using queue = await open();
        rates[index]?.push((await queue.step(step)).rate);
      }
    }
    return [store, ...rates.map((each) => rounded(median(each)))];
  });
  printTable("Jobs with keys: drained a second", [["", ...Object.keys(cases)], ...rows]);
  return [];
};
