import { randomInt } from "node:crypto";
import { mkdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { MIX_SIZE } from "./app/mix.ts";
import { cleanUpAtExit } from "./clean-up.ts";
import type { Plan } from "./plan.ts";
import { report } from "./report.ts";
import type { OpenSite } from "./scene.ts";
import { durableObject } from "./sites/durable-object.ts";
import { neon } from "./sites/neon.ts";
import { sqlite } from "./sites/sqlite.ts";
import { runTrial } from "./trial.ts";

const SITES = new Map<string, OpenSite>(
  Object.entries({ sqlite, neon, "durable-object": durableObject }),
);

const USAGE = `Usage: npm run chaos -- [--store name]... [--jobs 100000] [--faults 100] [--seed n]
  [--lease 2000] [--ledgers folder] [--sabotage]
   or: npm run chaos -- --outage seconds [--no-fallback]
Stores: ${[...SITES.keys()].join(", ")}. By default, all.
--lease is in milliseconds. Raise it on a busy machine, where leases run out by themselves.
--ledgers keeps each store's ledger in that folder.
--sabotage deletes two jobs and repeats a write behind the queue's back, so the run must fail.
--outage stops Postgres under a stream of enqueues, with SQLite as the fallback. With --no-fallback it must fail.`;

function wholeNumber(flag: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`--${flag} must be a whole number from ${least} to ${most}.`);
}

function readArguments(): { stores: string[]; plan: Plan; ledgers?: string } {
  try {
    const { values } = parseArgs({
      options: {
        store: { type: "string", multiple: true, default: [...SITES.keys()] },
        jobs: { type: "string", default: "100000" },
        faults: { type: "string", default: "100" },
        lease: { type: "string", default: "2000" },
        seed: { type: "string", default: String(randomInt(2 ** 32)) },
        ledgers: { type: "string" },
        sabotage: { type: "boolean", default: false },
        outage: { type: "string" },
        "no-fallback": { type: "boolean", default: false },
        help: { type: "boolean", short: "h" },
      },
    });
    if (values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    const unknown = values.store.find((name) => !SITES.has(name));
    if (unknown !== undefined) throw new Error(`There is no store ${JSON.stringify(unknown)}.`);
    const outage =
      values.outage === undefined ? undefined : wholeNumber("outage", values.outage, 1, 240);
    const plan = {
      outage,
      hasFallback: outage !== undefined && !values["no-fallback"],
      jobs: wholeNumber("jobs", values.jobs, MIX_SIZE, 1_000_000),
      faults: outage ? 1 : wholeNumber("faults", values.faults, 1, 1000),
      lease: wholeNumber("lease", values.lease, 500, 20_000),
      seed: wholeNumber("seed", values.seed, 0, 2 ** 32 - 1),
      sabotage: values.sabotage,
    };
    if (values.ledgers !== undefined) mkdirSync(values.ledgers, { recursive: true });
    return { stores: outage ? ["neon"] : values.store, plan, ledgers: values.ledgers };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    return process.exit(2);
  }
}

const { stores, plan, ledgers } = readArguments();
cleanUpAtExit();
const failed: string[] = [];
for (const store of stores) {
  const load = plan.outage
    ? `--outage ${plan.outage}`
    : `--jobs ${plan.jobs} --faults ${plan.faults}`;
  console.log(`\n# ${store}: ${load} --lease ${plan.lease} --seed ${plan.seed}`);
  const ledger = join(ledgers ?? tmpdir(), `${store}.jsonl`);
  const trial = await runTrial(SITES.get(store) as OpenSite, plan, ledger);
  report(trial);
  if (!trial.ledger.findings.isClean) failed.push(store);
}
console.log(failed.length > 0 ? `\nFAILED on ${failed.join(", ")}.` : "\nNo violations.");
process.exitCode = failed.length > 0 ? 1 : 0;
