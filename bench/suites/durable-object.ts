import {
  atLeast,
  atMost,
  median,
  type Plan,
  percentile,
  printTable,
  rounded,
  type Suite,
  spread,
  type Target,
} from "../support/report.ts";
import { startWorkerd, type Workerd } from "../support/workerd.ts";
import type { Rates } from "../workerd/speed.ts";

const DAY = 86_400_000;

async function throughput(workerd: Workerd, { jobs, runs }: Plan): Promise<Target> {
  const [ours, bare] = [[], []] as [Rates[], Rates[]];
  for (const action of ["ourRates", "bareRates"] as const)
    await workerd.call(action, Math.ceil(jobs / 10));
  for (let run = 0; run < runs; run++) {
    ours.push(await workerd.call("ourRates", jobs));
    bare.push(await workerd.call("bareRates", jobs));
  }
  const of = (trials: Rates[], key: keyof Rates): number[] => trials.map((each) => each[key]);
  printTable("Durable Object in local workerd: jobs a second", [
    ["", "Bulk enqueue", "Drain"],
    ["Millrace, by alarms", spread(of(ours, "enqueue")), spread(of(ours, "drain"))],
    ["Bare loop", spread(of(bare, "enqueue")), spread(of(bare, "drain"))],
  ]);
  return atLeast(
    "Durable Object drain, over the bare loop",
    median(of(ours, "drain")) / median(of(bare, "drain")),
    0.45,
  );
}

async function requests(workerd: Workerd, { jobs, runs }: Plan): Promise<Target[]> {
  const rows = [["", "Millrace", "One bare insert"]];
  const targets: Target[] = [];
  for (const [callers, wanted] of [
    [1, 0.6],
    [20, 0.7],
  ] as const) {
    const load = { jobs: Math.ceil(jobs / 25), callers };
    const [ours, bare] = [[], []] as [number[], number[]];
    for (let run = 0; run <= runs; run++) {
      ours.push(await workerd.call("ourRequests", load));
      bare.push(await workerd.call("bareRequests", load));
    }
    // The first trial only warms up.
    for (const rates of [ours, bare]) rates.shift();
    rows.push([`${callers} at a time`, spread(ours), spread(bare)]);
    const measure = `Request to handler in workerd, ${callers} at a time, over a bare insert`;
    targets.push(atLeast(measure, median(ours) / median(bare), wanted));
  }
  printTable("One job for each request, in local workerd: jobs a second", rows);
  return targets;
}

async function latency(workerd: Workerd, { jobs }: Plan): Promise<Target> {
  const { ours, call, alarm } = await workerd.call(
    "latencies",
    Math.min(300, Math.ceil(jobs / 100)),
  );
  const both = call.map((time, index) => time + (alarm[index] as number));
  const mean = (times: number[]): number => times.reduce((sum, time) => sum + time) / times.length;
  const rows = Object.entries({
    "Enqueue to handler start": ours,
    "A bare store call": call,
    "A bare alarm": alarm,
    "The two together": both,
  }).map(([label, times]) => [
    label,
    ...[median(times), percentile(times, 0.99), mean(times)].map(rounded),
  ]);
  printTable("An idle queue in local workerd: milliseconds", [["", "p50", "p99", "Mean"], ...rows]);
  return atMost(
    "Enqueue to start at p50, over a bare call and alarm",
    median(ours) / median(both),
    3,
  );
}

const BILL_HEADING = [
  "",
  "Store rows written",
  "Consumer rows",
  "Rows read",
  "Store calls",
  "Consumer calls",
];

async function billing(workerd: Workerd, { jobs }: Plan): Promise<Target[]> {
  const rows = [BILL_HEADING];
  const targets: Target[] = [];
  for (const isBulk of [true, false]) {
    for (const keepFor of [DAY, 0]) {
      const life = isBulk ? { jobs, together: jobs } : { jobs: Math.min(jobs, 200), together: 1 };
      const bill = await workerd.call("bill", { ...life, keepFor });
      const label = `${isBulk ? "In bulk" : "One at a time"}, ${keepFor ? "results kept" : "keepFor: 0"}`;
      rows.push([label, ...Object.values(bill).map(rounded)]);
      const mostRows = isBulk ? (keepFor ? 7.1 : 5.1) : keepFor ? 8.1 : 9.1;
      const written = bill.storeRows + bill.consumerRows;
      targets.push(atMost(`Durable Object rows per job. ${label}`, written, mostRows));
      const calls = bill.storeCalls + bill.consumerCalls;
      if (keepFor)
        targets.push(atMost(`Durable Object calls per job. ${label}`, calls, isBulk ? 0.01 : 4));
    }
  }
  printTable("Durable Objects: rows and calls over one job's whole life", rows);
  return targets;
}

const STEPS = 10;

async function stepBilling(workerd: Workerd, { jobs }: Plan): Promise<void> {
  const rows = [BILL_HEADING];
  const [many, few] = [Math.ceil(jobs / 50), Math.ceil(jobs / 1000)];
  for (const [label, life] of [
    ["In bulk", { jobs: many, together: many, keepFor: DAY }],
    ["One at a time", { jobs: few, together: 1, keepFor: DAY }],
  ] as const) {
    const short = Object.values(await workerd.call("bill", { ...life, steps: 1 }));
    const long = Object.values(await workerd.call("bill", { ...life, steps: 1 + STEPS }));
    const added = long.map((total, index) => (total - (short[index] as number)) / STEPS);
    rows.push([`${label}, a run of one step`, ...short.map(rounded)]);
    rows.push([`${label}, each further step`, ...added.map(rounded)]);
  }
  printTable("Durable Objects: rows and calls over a workflow's whole life", rows);
}

export const durableObject: Suite = async (plan) => {
  await using workerd = await startWorkerd();
  const targets = [
    await throughput(workerd, plan),
    ...(await requests(workerd, plan)),
    await latency(workerd, plan),
    ...(await billing(workerd, plan)),
  ];
  await stepBilling(workerd, plan);
  return targets;
};
