import type { Place, Settings } from "../contenders/contender.ts";
import type { Throughput, default as throughput } from "../trials/throughput.ts";
import type { Database } from "./databases.ts";
import { startDelayProxy } from "./delay-proxy.ts";
import { inChild } from "./in-child.ts";
import { median, type Plan, printTable, rounded, spread } from "./report.ts";

export interface Runner {
  label: string;
  role: "ours" | "peer" | "ceiling";
  /** A file in `bench/contenders`. */
  contender: string;
  settings?: Settings;
  database(): Promise<Database>;
  /** For a peer so slow that the whole plan would take minutes. */
  maxJobs?: number;
}

export interface Course extends Pick<Place, "synchronous"> {
  title: string;
  /** Milliseconds added to each round trip. */
  delay?: number;
}

/** Our medians, over those of the peer that is fastest at each. */
export interface Standing {
  enqueue: number;
  drain: number;
  callsPerJob: number;
}

export async function race(
  course: Course,
  runners: readonly Runner[],
  plan: Plan,
): Promise<Standing> {
  const results = runners.map((runner) => ({ ...runner, trials: [] as Throughput[] }));
  // In turns, so that a slow minute on the machine falls on everyone.
  for (let run = 0; run < plan.runs; run++) {
    for (const each of results) each.trials.push(await trial(course, each, plan));
  }
  type Result = (typeof results)[number];
  const rates = ({ trials }: Result, of: keyof Throughput): number[] =>
    trials.map((each) => each[of] as number);
  const ours = results.find(({ role }) => role === "ours") as Result;
  const lead = (other: Result, of: keyof Throughput): number =>
    median(rates(ours, of)) / median(rates(other, of));

  printTable(`${course.title}: jobs a second`, [
    ["", "Bulk enqueue", "Ours over it", "Drain", "Ours over it"],
    ...results.map((each) => [
      (each.maxJobs ?? Infinity) < plan.jobs
        ? `${each.label}, ${rounded(each.maxJobs as number)} jobs`
        : each.label,
      ...(["enqueue", "drain"] as const).flatMap((of) => [
        spread(rates(each, of)),
        rounded(lead(each, of)),
      ]),
    ]),
  ]);
  for (const { label, settings } of runners) {
    if (settings) console.log(`${label}: ${JSON.stringify(settings)}`);
  }
  const peers = results.filter(({ role }) => role === "peer");
  return {
    enqueue: Math.min(...peers.map((peer) => lead(peer, "enqueue"))),
    drain: Math.min(...peers.map((peer) => lead(peer, "drain"))),
    callsPerJob: median(rates(ours, "storeCalls")) / plan.jobs,
  };
}

async function trial(
  { delay, synchronous }: Course,
  runner: Runner,
  plan: Plan,
): Promise<Throughput> {
  const { contender, settings = {}, maxJobs = Infinity } = runner;
  await using database = await runner.database();
  using proxy = delay ? await startDelayProxy(database.url, delay) : undefined;
  const place = { url: proxy?.url ?? database.url, directUrl: database.url, synchronous };
  const jobs = Math.min(plan.jobs, maxJobs);
  return await inChild<typeof throughput>("throughput", { contender, settings, place, jobs });
}
