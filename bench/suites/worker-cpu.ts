import { build } from "esbuild";
import { canCountCpu, type Isolate, startIsolates } from "../support/isolates.ts";
import { atMost, median, printTable, type Suite, spread } from "../support/report.ts";
import { userProject } from "../support/user-project.ts";

/** New isolates for each run of the plan. */
const ISOLATES = 3;
const WARM_REQUESTS = 20;
const FREE_PLAN_MS = 10;

/** As `wrangler deploy --minify` builds it, without the seconds that wrangler takes to start. */
async function scriptOf(main: string): Promise<Uint8Array> {
  const { outputFiles } = await build({
    absWorkingDir: await userProject(),
    entryPoints: [main],
    bundle: true,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*"],
    keepNames: true,
    minify: true,
    write: false,
  });
  return outputFiles[0]?.contents as Uint8Array;
}

export const workerCpu: Suite = async ({ runs }) => {
  if (!canCountCpu()) {
    console.log("\nCPU in workerd is left out, since it is read from Linux's /proc.");
    return [];
  }
  const bare = await scriptOf("bare.js");
  const producer = await scriptOf("producer.ts");
  const whole = await scriptOf("whole.ts");
  const row = (label: string, script: Uint8Array, objectsIn?: string) => ({
    label,
    script,
    objectsIn,
    cold: [] as number[],
    warm: [] as number[],
  });
  const callers = [
    row("A Worker that only enqueues", producer, "bare"),
    row("The README's Worker", whole, "bare"),
  ];
  const rows = [
    row("Two bare calls to objects", bare, "bare"),
    ...callers,
    row("The same, and the work of its warm objects", whole, "ours"),
    row("The same, and creating its objects and tables", whole),
  ];

  for (let run = 0; run < runs; run++) {
    const hosts: Isolate[] = [
      { name: "bare", script: bare, objectsIn: "bare" },
      { name: "ours", script: whole, objectsIn: "ours" },
    ];
    const fresh = Array.from({ length: ISOLATES }, () => rows)
      .flat()
      .map((each, n) => ({ ...each, name: `new-${n}`, objectsIn: each.objectsIn ?? `new-${n}` }));
    await using isolates = await startIsolates([...hosts, ...fresh]);
    for (const { name } of hosts) {
      for (let n = 0; n < WARM_REQUESTS; n++) await isolates.cpuOfRequest(name);
    }
    for (const { name, cold, warm } of fresh) {
      cold.push(await isolates.cpuOfRequest(name));
      const later = [];
      while (later.length < WARM_REQUESTS) later.push(await isolates.cpuOfRequest(name));
      warm.push(median(later));
    }
  }

  printTable("A request that enqueues one job in workerd: milliseconds of CPU", [
    ["", "An isolate's first", `Its next ${WARM_REQUESTS}`],
    ...rows.map(({ label, cold, warm }) => [label, spread(cold), spread(warm)]),
  ]);
  return callers.map(({ label, cold }) =>
    atMost(`${label}: ms of CPU for a cold enqueue`, median(cold), FREE_PLAN_MS),
  );
};
