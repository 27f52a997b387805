import { availableParallelism, cpus } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { backlog } from "./suites/backlog.ts";
import { bundle } from "./suites/bundle.ts";
import { chords } from "./suites/chords.ts";
import { coldStart } from "./suites/cold-start.ts";
import { durableObject } from "./suites/durable-object.ts";
import { heap } from "./suites/heap.ts";
import { keys } from "./suites/keys.ts";
import { loops } from "./suites/loops.ts";
import { idlePostgres, oneJobPostgres, oneJobSqlite } from "./suites/one-job.ts";
import { openTransaction } from "./suites/open-transaction.ts";
import { overHttp } from "./suites/over-http.ts";
import { postgres } from "./suites/postgres.ts";
import { scale } from "./suites/scale.ts";
import { service } from "./suites/service.ts";
import { sqlite } from "./suites/sqlite.ts";
import { streams } from "./suites/streams.ts";
import { workerCpu } from "./suites/worker-cpu.ts";
import { workflows } from "./suites/workflows.ts";
import { confineTempFiles } from "./support/databases.ts";
import { type Plan, printTable, rounded, type Suite, type Target } from "./support/report.ts";

const SUITES = new Map<string, Suite>(
  Object.entries({
    postgres,
    sqlite,
    "durable-object": durableObject,
    "one-job-sqlite": oneJobSqlite,
    "one-job-postgres": oneJobPostgres,
    "idle-postgres": idlePostgres,
    "neon-turso": overHttp,
    backlog,
    keys,
    scale,
    workflows,
    chords,
    loops,
    streams,
    service,
    heap,
    "open-transaction": openTransaction,
    "cold-start": coldStart,
    "worker-cpu": workerCpu,
    bundle,
  }),
);

const USAGE = `Usage: npm run bench -- [suite...] [--jobs 50000] [--runs 5]
Suites: ${[...SUITES.keys()].join(", ")}. By default, all.`;

function wholeNumber(flag: string, text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new Error(`--${flag} must be a whole number above 0.`);
}

function readArguments(): { suites: Suite[]; plan: Plan } {
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: {
        jobs: { type: "string", default: "50000" },
        runs: { type: "string", default: "5" },
        help: { type: "boolean", short: "h" },
      },
    });
    if (values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    const unknown = positionals.find((name) => !SUITES.has(name));
    if (unknown !== undefined) throw new Error(`There is no suite ${JSON.stringify(unknown)}.`);
    const names = positionals.length > 0 ? positionals : [...SUITES.keys()];
    const plan = { jobs: wholeNumber("jobs", values.jobs), runs: wholeNumber("runs", values.runs) };
    return { suites: names.map((name) => SUITES.get(name) as Suite), plan };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    process.exit(2);
  }
}

const { suites, plan } = readArguments();
console.log(
  `${rounded(plan.jobs)} no-op jobs; the median of ${plan.runs}, and the range. ` +
    `Node ${process.versions.node} on ${availableParallelism()} cores of ${cpus()[0]?.model}.`,
);
confineTempFiles();
const targets: Target[] = [];
for (const suite of suites) targets.push(...(await suite(plan)));
// A miss is only shown, since times vary. A job that did not run exactly once fails the command.
if (targets.length > 0) {
  printTable("Targets, which are meant for 50,000 jobs", [
    ["Measure", "Target", "Found", ""],
    ...targets.map(({ measure, wanted, found, isMet }) => [
      measure,
      wanted,
      found,
      isMet ? "met" : "MISSED",
    ]),
  ]);
}
