import { sqliteFile as database } from "../support/databases.ts";
import { type Runner, race } from "../support/race.ts";
import { atLeast, atMost, type Suite, type Target } from "../support/report.ts";

export const sqlite: Suite = async (plan) => {
  const targets: Target[] = [];
  // Our default, and then plainjob's.
  for (const synchronous of ["full", "normal"] as const) {
    const maxJobs = synchronous === "full" ? 10_000 : undefined;
    const runners: Runner[] = [
      { label: "Millrace", role: "ours", contender: "millrace", database },
      { label: "plainjob", role: "peer", contender: "plainjob", database, maxJobs },
      { label: "Bare SQL", role: "ceiling", contender: "bare-sqlite", database },
    ];
    const title = `SQLite file, synchronous=${synchronous}`;
    const { drain, callsPerJob } = await race({ title, synchronous }, runners, plan);
    targets.push(atLeast(`${title}: drain, over plainjob`, drain, 10));
    if (synchronous === "full")
      targets.push(atMost("SQLite store calls per job", callsPerJob, 0.01));
  }
  return targets;
};
