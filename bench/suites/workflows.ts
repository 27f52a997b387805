import type { Settings } from "../contenders/contender.ts";
import { postgresServer } from "../support/databases.ts";
import { inChild } from "../support/in-child.ts";
import { atLeast, median, printTable, rounded, type Suite, spread } from "../support/report.ts";
import type trial from "../trials/workflows.ts";
import { STEPS } from "../workflows/engine.ts";

// The peers have the best settings found. `pool` is their number of connections.
const RUNNERS: [label: string, contender: string, settings: Settings][] = [
  ["Millrace", "millrace", {}],
  ["Millrace, concurrency 100", "millrace", { concurrency: 100 }],
  ["DBOS", "dbos", { concurrency: 100, pool: 10 }],
  ["OpenWorkflow", "openworkflow", { concurrency: 100, pool: 10 }],
];

export const workflows: Suite = async (plan) => {
  await using server = await postgresServer();
  const runs = Math.ceil(plan.jobs / 50);
  const rates = RUNNERS.map((): number[] => []);
  for (let turn = 0; turn < plan.runs; turn++) {
    for (const [index, [, contender, settings]] of RUNNERS.entries()) {
      await using database = await server.create();
      const place = { url: database.url, directUrl: database.url };
      const { rate } = await inChild<typeof trial>("workflows", {
        contender,
        settings,
        place,
        runs,
      });
      rates[index]?.push(rate);
    }
  }
  const [ours = 0, , ...peers] = rates.map(median);
  const fastestPeer = Math.max(...peers);
  printTable(`Postgres on loopback, ${rounded(runs)} runs of ${STEPS} steps`, [
    ["", "Steps a second", "Over the faster peer", "Settings"],
    ...RUNNERS.map(([label, , settings], index) => {
      const own = rates[index] ?? [];
      return [label, spread(own), rounded(median(own) / fastestPeer), JSON.stringify(settings)];
    }),
  ]);
  return [atLeast("Steps with default settings, over the faster peer", ours / fastestPeer, 2)];
};
