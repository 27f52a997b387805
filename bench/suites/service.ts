import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { LeasedJob } from "../../src/engine/remote/claim.ts";
import type { QueueStats } from "../../src/index.ts";
import { CALLERS, callsPerSecond } from "../support/callers.ts";
import { sqliteFile } from "../support/databases.ts";
import { HttpCaller } from "../support/http-caller.ts";
import { median, printTable, rounded, type Suite, spread } from "../support/report.ts";

const TOKEN = "a-token-for-the-benchmark-only";
const JOB = { name: "noop", queue: "remote", input: { n: 1 } };
const HUNDRED = { jobs: Array(100).fill(JOB) };

interface Case {
  label: string;
  server: "bare" | "ours";
  /** What one call adds to each state. */
  moves: { ready: number; succeeded: number };
  call(caller: HttpCaller): Promise<unknown>;
}

const postOne = {
  moves: { ready: 1, succeeded: 0 },
  call: (caller: HttpCaller) => caller.send("POST", "/jobs", JOB),
};

const CASES: Case[] = [
  { label: "A bare Hono route that calls enqueue", server: "bare", ...postOne },
  { label: "POST /jobs", server: "ours", ...postOne },
  {
    label: "POST /jobs/bulk, 100 at a time",
    server: "ours",
    moves: { ready: 100, succeeded: 0 },
    call: (caller) => caller.send("POST", "/jobs/bulk", HUNDRED),
  },
  {
    label: "Claiming 10 at a time, and an ack for each",
    server: "ours",
    moves: { ready: -10, succeeded: 10 },
    async call(caller) {
      const claim = ["POST", "/queues/remote/claim", { limit: 10, wait: 0 }] as const;
      const { jobs } = await caller.send<{ jobs: LeasedJob[] }>(...claim);
      for (const { id, lease } of jobs) await caller.send("POST", `/jobs/${id}/ack`, { lease });
    },
  },
];

export const service: Suite = async (plan) => {
  await using bare = await startServer("../support/bare-route.ts");
  await using ours = await startServer("../../src/cli/main.ts", "serve", "--json", "--port", "0");
  const servers = { bare, ours };
  const results = CASES.map((each) => ({ ...each, rates: [] as number[] }));
  // The first round is untimed, to compile the hot code.
  for (let run = 0; run <= plan.runs; run++) {
    for (const each of results) {
      const rate = await jobsPerSecond(servers[each.server].url, each, plan.jobs / 50);
      if (run > 0) each.rates.push(rate);
    }
  }
  const ceiling = median(results[0]?.rates ?? []);
  printTable(`millrace serve on a SQLite file, with ${CALLERS} callers`, [
    ["", "Jobs a second", "Over the bare route"],
    ...results.map(({ label, rates }) => [label, spread(rates), rounded(median(rates) / ceiling)]),
  ]);
  return [];
};

async function jobsPerSecond(url: string, trial: Case, duration: number): Promise<number> {
  const { label, moves, call } = trial;
  const callers = await Promise.all(
    Array.from({ length: CALLERS }, () => HttpCaller.open(url, TOKEN)),
  );
  const stats = () => (callers[0] as HttpCaller).send<QueueStats>("GET", "/queues/remote");
  const before = await stats();
  let calls = 0;
  const counted = (caller: number): Promise<unknown> => {
    calls++;
    return call(callers[caller] as HttpCaller);
  };
  const rate = await callsPerSecond(counted, CALLERS, duration);
  const after = await stats();
  for (const caller of callers) caller[Symbol.dispose]();
  for (const state of ["ready", "succeeded"] as const) {
    const [found, wanted] = [after[state] - before[state], calls * moves[state]];
    if (found !== wanted) throw new Error(`${label}: ${found} more are ${state}, not ${wanted}.`);
  }
  return rate * Math.abs(moves.ready);
}

/** Runs a program on an empty SQLite file, in a process of its own. Its first line gives its URL. */
async function startServer(
  program: string,
  ...args: string[]
): Promise<AsyncDisposable & { url: string }> {
  const database = await sqliteFile();
  const path = fileURLToPath(new URL(program, import.meta.url).href);
  const server = spawn(
    process.execPath,
    [...process.execArgv, path, ...args, "--store", database.url],
    { env: { ...process.env, MILLRACE_TOKEN: TOKEN }, stdio: ["ignore", "pipe", "inherit"] },
  );
  const exited = once(server, "exit");
  const [line] = await Promise.race([
    once(createInterface(server.stdout), "line"),
    exited.then(() => Promise.reject(new Error(`${program} did not start.`))),
  ]);
  return {
    url: JSON.parse(line).url,
    async [Symbol.asyncDispose]() {
      server.kill("SIGKILL");
      await exited;
      await database[Symbol.asyncDispose]();
    },
  };
}
