import { BACKLOGS } from "../support/backlog.ts";
import { onEachStore, type Subject } from "../support/queues.ts";
import {
  atLeast,
  median,
  type Plan,
  printTable,
  rounded,
  type Suite,
  spread,
  type Target,
} from "../support/report.ts";

async function compare(store: string, open: () => Promise<Subject>, plan: Plan): Promise<Target> {
  const { jobs, runs } = plan;
  const rows: string[][] = [];
  const ratios: number[] = [];
  for (const fill of BACKLOGS) {
    // Parked jobs need a limit, and the queue that they are compared with has none.
    const isLimited = fill === "parked";
    const others = jobs * (isLimited ? 2 : 20);
    await using loaded = await open();
    await loaded.step({ jobs: others, fill, isLimited });
    const [without, behind] = [[], []] as [number[], number[]];
    for (let run = 0; run < runs; run++) {
      await using empty = await open();
      without.push((await empty.step({ jobs })).rate);
      behind.push((await loaded.step({ jobs, isLimited })).rate);
    }
    const ratio = median(behind) / median(without);
    ratios.push(ratio);
    rows.push([`${rounded(others)} ${fill}`, spread(without), spread(behind), rounded(ratio)]);
  }
  const heading = ["Other jobs", "Without", "With", "Ratio"];
  printTable(`${store} with a backlog: jobs drained a second`, [heading, ...rows]);
  return atLeast(
    `${store} drain with the worst backlog, over that with none`,
    Math.min(...ratios),
    0.8,
  );
}

export const backlog: Suite = (plan) => onEachStore((store, open) => compare(store, open, plan));
