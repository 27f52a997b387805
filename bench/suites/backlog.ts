import { BACKLOGS, type Step } from "../support/backlog.ts";
import { type Database, postgresServer, sqliteFile } from "../support/databases.ts";
import { inChild } from "../support/in-child.ts";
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
import { runSql } from "../support/sql.ts";
import { startWorkerd } from "../support/workerd.ts";
import type trial from "../trials/backlog.ts";
import { newQueue } from "../workerd/shared.ts";

/** One queue, in a database or an object of its own. */
interface Subject extends AsyncDisposable {
  step(step: Omit<Step, "queue">): Promise<{ rate: number }>;
}

async function onNode(created: Promise<Database>): Promise<Subject> {
  const database = await created;
  const { url } = database;
  return {
    ...database,
    async step(step) {
      // Or the clearing up after one step would be timed with the next.
      if (url.startsWith("postgres")) {
        await runSql(url, "VACUUM ANALYZE");
        await runSql(url, "CHECKPOINT");
      }
      return inChild<typeof trial>("backlog", { ...step, url, queue: "default" });
    },
  };
}

async function compare(store: string, open: () => Promise<Subject>, plan: Plan): Promise<Target> {
  const { jobs, runs } = plan;
  const rows: string[][] = [];
  const ratios: number[] = [];
  for (const fill of BACKLOGS) {
    await using loaded = await open();
    await loaded.step({ jobs: jobs * 20, fill });
    const [without, behind] = [[], []] as [number[], number[]];
    for (let run = 0; run < runs; run++) {
      await using empty = await open();
      without.push((await empty.step({ jobs })).rate);
      behind.push((await loaded.step({ jobs })).rate);
    }
    const ratio = median(behind) / median(without);
    ratios.push(ratio);
    rows.push([fill, spread(without), spread(behind), rounded(ratio)]);
  }
  const heading = [`${rounded(jobs * 20)} other jobs`, "Without", "With", "Ratio"];
  printTable(`${store} with a backlog: jobs drained a second`, [heading, ...rows]);
  return atLeast(
    `${store} drain with the worst backlog, over that with none`,
    Math.min(...ratios),
    0.8,
  );
}

export const backlog: Suite = async (plan) => {
  await using server = await postgresServer();
  const targets = [
    await compare("Postgres", () => onNode(server.create()), plan),
    await compare("SQLite", () => onNode(sqliteFile()), plan),
  ];
  await using workerd = await startWorkerd();
  const inWorkerd = async (): Promise<Subject> => {
    const queue = newQueue();
    return {
      step: (step) => workerd.call("backlog", { ...step, queue }),
      [Symbol.asyncDispose]: async () => {},
    };
  };
  return [...targets, await compare("Durable Object", inWorkerd, plan)];
};
