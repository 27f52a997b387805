import { onEachStore } from "../support/queues.ts";
import { atMost, median, printTable, rounded, type Suite } from "../support/report.ts";

export const chords: Suite = async (plan) => {
  const few = Math.min(Math.ceil(plan.jobs / 50), 1000);
  const sizes = [few, few * 10];
  const results = await onEachStore(async (store, open) => {
    const times = sizes.map((): number[] => []);
    for (let run = 0; run < plan.runs; run++) {
      for (const [index, jobs] of sizes.entries()) {
        await using queue = await open();
        times[index]?.push((jobs * 1000) / (await queue.step({ jobs, isChord: true })).rate);
      }
    }
    const [short = 0, long = 0] = times.map(median);
    return { store, short, long };
  });
  printTable("A chord from its start to its result, in milliseconds", [
    ["", ...sizes.map((size) => `${rounded(size)} members`), "Ratio"],
    ...results.map(({ store, short, long }) => [
      store,
      ...[short, long, long / short].map(rounded),
    ]),
  ]);
  return results.map(({ store, short, long }) =>
    atMost(`${store}: a chord with ten times the members, in time`, long / short, 12),
  );
};
