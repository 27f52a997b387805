import { postgres } from "../../adapters/postgres/drivers/postgres.ts";
import { sqlite } from "../../adapters/sqlite/drivers/sqlite.ts";
import { work } from "../../src/hosts/node/index.ts";
import { type Database, postgresServer, sqliteFile } from "../support/databases.ts";
import { type Cost, type Growth, type Rig, runGrowth, type Size } from "../support/growth.ts";
import {
  atMost,
  median,
  type Plan,
  printTable,
  rounded,
  type Suite,
  type Target,
} from "../support/report.ts";
import { startWorkerd } from "../support/workerd.ts";

interface Row {
  name: Growth["name"];
  label(size: Size): string;
  /** How many times the calls and rows may grow: 1 if the work is the same, and 10 if it grows too. */
  most: number;
}

const ROWS: Row[] = [
  {
    name: "retention",
    most: 1,
    label: ({ jobs, queues }) => `Deleting ${rounded(jobs)} jobs beside *${queues}* idle queues`,
  },
  { name: "idle", most: 1, label: ({ queues }) => `30 s of work() on *${queues}* idle queues` },
  {
    name: "list",
    most: 1,
    label: ({ jobs }) => `Listing 5 jobs beside *${rounded(jobs)}* of another queue`,
  },
  {
    name: "schedules",
    most: 10,
    label: ({ queues }) => `Declaring *${queues}* schedules beside *${queues}* queues`,
  },
  {
    name: "priority",
    most: 10,
    label: ({ jobs }) => `Starting the urgent job of *${rounded(jobs)}* that are due`,
  },
];

type Run = (growth: Growth) => Promise<Cost>;

function onNode(create: () => Promise<Database>, open: typeof sqlite | typeof postgres): Run {
  return async (growth) => {
    await using database = await create();
    const rig: Rig = {
      open: (clock) => open(database.url, { clock }),
      work: (mill, signal) => work(mill, { signal, poll: "500ms", signals: false }),
    };
    return await runGrowth(rig, growth);
  };
}

async function compare(store: string, run: Run, rows: readonly Row[], plan: Plan): Promise<Target> {
  const size = {
    jobs: Math.ceil(plan.jobs * 0.4),
    queues: Math.max(5, Math.min(100, Math.ceil(plan.jobs / 500))),
  };
  const table: string[][] = [];
  let worst = 0;
  for (const { name, label, most } of rows) {
    const [usual, tenfold] = [[], []] as [Cost[], Cost[]];
    while (usual.length < Math.min(plan.runs, 3)) {
      usual.push(await run({ name, size, times: 1 }));
      tenfold.push(await run({ name, size, times: 10 }));
    }
    const cells = (["calls", "rowsRead", "ms"] as const).map((field) => {
      if (usual[0]?.[field] === undefined) return "";
      const [small = 0, large = 0] = [usual, tenfold].map((all) =>
        median(all.map((cost) => cost[field] ?? 0)),
      );
      if (field !== "ms") worst = Math.max(worst, large / small / most);
      return `${rounded(small)} to ${rounded(large)} (${(large / small).toFixed(1)}×)`;
    });
    table.push([label(size), ...cells]);
  }
  const heading = ["", "Store calls", "Rows read", "Milliseconds"];
  printTable(`${store}: the cost as shown, and with ten times what is in italics`, [
    heading,
    ...table,
  ]);
  return atMost(`${store}: the worst growth of calls or rows, over that of the work`, worst, 1.5);
}

export const scale: Suite = async (plan) => {
  await using server = await postgresServer();
  const targets = [
    await compare("Postgres", onNode(server.create, postgres), ROWS, plan),
    await compare("SQLite", onNode(sqliteFile, sqlite), ROWS, plan),
  ];
  await using workerd = await startWorkerd();
  // No process hosts these queues, and a sweep must call each one's object.
  const rows = ROWS.filter(({ name }) => name !== "idle").map((row) =>
    row.name === "retention" ? { ...row, most: 10 } : row,
  );
  return [
    ...targets,
    await compare("Durable Objects", (growth) => workerd.call("growth", growth), rows, plan),
  ];
};
