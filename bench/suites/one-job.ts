import type { Place } from "../contenders/contender.ts";
import { CALLERS } from "../support/callers.ts";
import { type Database, postgresServer, sqliteFile } from "../support/databases.ts";
import { inChild } from "../support/in-child.ts";
import {
  atLeast,
  median,
  type Plan,
  percentile,
  printTable,
  rounded,
  type Suite,
  spread,
  type Target,
} from "../support/report.ts";
import type idle from "../trials/idle.ts";
import type { OneJobRates, default as oneJob } from "../trials/one-job.ts";

/** A label, a file in `bench/one-job`, and its settings. */
type Runner = [label: string, contender: string, settings?: { grouped: 1 }];

const OURS: Runner = ["Millrace", "millrace"];
const GRAPHILE: Runner = ["Graphile Worker", "graphile-worker"];
const ceilings = (contender: string): Runner[] => [
  ["Bare SQL", contender],
  ["Bare SQL, grouped", contender, { grouped: 1 }],
];

interface Course extends Pick<Place, "synchronous"> {
  title: string;
  database(): Promise<Database>;
  /** The peer that the targets name, and then any others. */
  others: [Runner, ...Runner[]];
  wanted: OneJobRates;
}

export const oneJobSqlite: Suite = async (plan) => {
  const targets: Target[] = [];
  // Our default, and then plainjob's.
  for (const synchronous of ["full", "normal"] as const) {
    const course: Course = {
      title: `SQLite file, synchronous=${synchronous}`,
      synchronous,
      database: sqliteFile,
      others: [["plainjob", "plainjob"], ...ceilings("bare-sqlite")],
      wanted: { alone: 0.8, together: 4 },
    };
    targets.push(...(await raceCallers(course, plan)));
  }
  return targets;
};

export const oneJobPostgres: Suite = async (plan) => {
  await using server = await postgresServer();
  const course: Course = {
    title: "Postgres",
    database: server.create,
    others: [GRAPHILE, ["pg-boss", "pg-boss"], ...ceilings("bare-postgres")],
    wanted: { alone: 1.3, together: 5 },
  };
  return await raceCallers(course, plan);
};

export const idlePostgres: Suite = async (plan) => {
  await using server = await postgresServer();
  const samples = Math.max(5, Math.ceil(plan.jobs / 1000));
  const results = [OURS, GRAPHILE].map((runner) => ({ runner, waits: [] as number[] }));
  for (let run = 0; run < runsOf(plan); run++) {
    for (const { runner, waits } of results) {
      await using database = await server.create();
      const trial = { contender: runner[1], place: placeOf(database), samples };
      waits.push(...(await inChild<typeof idle>("idle", trial)));
    }
  }
  printTable(
    `Postgres, idle queue: ms from enqueue to handler, ${samples * runsOf(plan)} samples`,
    [
      ["", "p50", "p90", "p99"],
      ...results.map(({ runner, waits }) => [
        runner[0],
        ...[0.5, 0.9, 0.99].map((share) => rounded(percentile(waits, share))),
      ]),
    ],
  );
  const [ours, theirs] = results.map(({ waits }) => median(waits)) as [number, number];
  return [atLeast("Postgres, enqueue to handler, over Graphile Worker", theirs / ours, 1.1)];
};

/** Fewer than in bulk, since there are many contenders. */
const runsOf = ({ runs }: Plan): number => Math.ceil(runs / 2);

const placeOf = ({ url }: Database): Place => ({ url, directUrl: url });

async function raceCallers(course: Course, plan: Plan): Promise<Target[]> {
  const { title, synchronous, others, wanted } = course;
  const duration = plan.jobs / 100;
  const results = [OURS, ...others].map((runner) => ({ runner, trials: [] as OneJobRates[] }));
  for (let run = 0; run < runsOf(plan); run++) {
    for (const { runner, trials } of results) {
      const [, contender, settings = {}] = runner;
      await using database = await course.database();
      const place = { ...placeOf(database), synchronous };
      trials.push(
        await inChild<typeof oneJob>("one-job", { contender, settings, place, duration }),
      );
    }
  }
  const rates = (runner: number, of: keyof OneJobRates): number[] =>
    results[runner]?.trials.map((trial) => trial[of]) ?? [];
  const lead = (runner: number, of: keyof OneJobRates): number =>
    median(rates(0, of)) / median(rates(runner, of));
  printTable(`${title}: enqueues of one job a second, the median of ${runsOf(plan)}`, [
    ["", "One caller", "Ours over it", `${CALLERS} callers`, "Ours over it"],
    ...results.map(({ runner }, index) => [
      runner[0],
      ...(["alone", "together"] as const).flatMap((of) => [
        spread(rates(index, of)),
        rounded(lead(index, of)),
      ]),
    ]),
  ]);
  const peer = others[0][0];
  return [
    atLeast(`${title}: one caller, over ${peer}`, lead(1, "alone"), wanted.alone),
    atLeast(`${title}: ${CALLERS} callers, over ${peer}`, lead(1, "together"), wanted.together),
  ];
}
