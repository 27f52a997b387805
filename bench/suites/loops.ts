import { sqlite } from "../../adapters/sqlite/drivers/sqlite.ts";
import { createMillrace, defineJob } from "../../src/index.ts";
import { atMost, median, printTable, rounded, type Suite } from "../support/report.ts";

/** Rounds are timed in stretches of this many, which is also how often the loop continues. */
const STRETCH = 100;
const quiet = { debug() {}, info() {}, warn() {}, error: console.error };

/** The milliseconds that a round took, in each stretch. A round is a signal, a wait and a step. */
async function timeRounds(stretches: number, roundsPerRun: number): Promise<number[]> {
  const loop = defineJob({
    name: "loop",
    async run(_: undefined, ctx) {
      for (let round = 0; round < roundsPerRun; round++) {
        await ctx.waitFor("tick");
        await ctx.step("work", () => round);
      }
      return ctx.continueAs();
    },
  });
  const mill = createMillrace({ store: sqlite(":memory:"), jobs: [loop], log: quiet });
  const { id } = await mill.enqueue(loop);
  const times: number[] = [];
  while (times.length < stretches) {
    const start = performance.now();
    for (let round = 0; round < STRETCH; round++) {
      await mill.signal(id, "tick");
      await mill.drain();
    }
    times.push((performance.now() - start) / STRETCH);
  }
  await mill.close();
  return times;
}

export const loops: Suite = async (plan) => {
  const stretches = Math.max(3, Math.min(20, Math.ceil(plan.jobs / 2500)));
  const measure = async (roundsPerRun: number): Promise<[early: number, late: number]> => {
    const trials: number[][] = [];
    while (trials.length < Math.min(plan.runs, 3))
      trials.push(await timeRounds(stretches, roundsPerRun));
    const at = (index: number): number => median(trials.map((times) => times.at(index) as number));
    return [at(1), at(-1)];
  };
  const [[plainEarly, plainLate], [early, late]] = [
    await measure(Infinity),
    await measure(STRETCH),
  ];
  printTable("A round of a workflow's loop, on SQLite in memory, in milliseconds", [
    ["", `Up to round ${2 * STRETCH}`, `Up to round ${rounded(stretches * STRETCH)}`, "Ratio"],
    ["One run", ...[plainEarly, plainLate, plainLate / plainEarly].map(rounded)],
    [`continueAs every ${STRETCH} rounds`, ...[early, late, late / early].map(rounded)],
  ]);
  return [atMost("A late round of a loop that continues, over an early one", late / early, 1.5)];
};
