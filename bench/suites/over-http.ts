import { dirname } from "node:path";
import { neon } from "../../adapters/postgres/drivers/neon.ts";
import { turso } from "../../adapters/sqlite/drivers/libsql/turso.ts";
import { createMillrace, defineJob, type Store } from "../../src/index.ts";
import type { Input } from "../contenders/contender.ts";
import { postgresServer, sqliteFile } from "../support/databases.ts";
import { printTable, rounded, type Suite } from "../support/report.ts";
import { inputsFor, Tally } from "../support/tally.ts";

const ROUND_TRIP = 10;

/** See `test/servers/wire.ts`. */
interface Wire {
  requests: number;
  bytesSent: number;
  bytesReceived: number;
  delay: number;
  reset(): void;
}

/** They are test code, which has no types. */
const standIn = (name: string) => import(`../../test/servers/${name}.ts`);

/** One trial, since all but the times are counts. */
export const overHttp: Suite = async (plan) => {
  const sizes = { alone: Math.max(3, Math.ceil(plan.jobs / 1000)), bulk: plan.jobs };
  printTable(`Through stand-ins, ${ROUND_TRIP} ms away: for each job`, [
    ["", "Round trips", "Bytes sent", "Bytes received", "ms"],
    ...(await onNeon(sizes)),
    ...(await onTurso(sizes)),
  ]);
  return [];
};

type Sizes = Record<"alone" | "bulk", number>;

async function onNeon(sizes: Sizes): Promise<string[][]> {
  await using postgres = await postgresServer();
  await using database = await postgres.create();
  (await standIn("neon-endpoint")).pointNeonAtLoopback();
  const server = await (await standIn("neon")).startNeon(database.url);
  return await measure("Neon", neon(server.url), server.wire, sizes).finally(server.close);
}

async function onTurso(sizes: Sizes): Promise<string[][]> {
  await using file = await sqliteFile();
  const server = await (await standIn("hrana")).startHrana(dirname(file.url));
  const store = turso(server.newDatabase());
  return await measure("Turso", store, server.wire, sizes).finally(server.close);
}

async function measure(name: string, store: Store, wire: Wire, sizes: Sizes): Promise<string[][]> {
  let tally: Tally;
  const job = defineJob({ name: "noop", run: (input: Input) => tally.note(input) });
  const mill = createMillrace({ store, jobs: [job] });
  const row = async (
    label: string,
    jobs: number,
    timed: (inputs: Input[]) => Promise<unknown>,
  ): Promise<string[]> => {
    tally = new Tally(jobs);
    wire.reset();
    wire.delay = ROUND_TRIP;
    const start = performance.now();
    await timed(inputsFor(jobs));
    const totals = [wire.requests, wire.bytesSent, wire.bytesReceived, performance.now() - start];
    wire.reset();
    await mill.drain();
    tally.check();
    return [`${name}, ${label}`, ...totals.map((total) => rounded(total / jobs))];
  };
  const enqueueEach = async (inputs: Input[]): Promise<void> => {
    for (const input of inputs) await mill.enqueue(job, input);
  };
  const runEach = async (inputs: Input[]): Promise<void> => {
    for (const input of inputs) await mill.enqueue(job, input).then(() => mill.drain());
  };
  const runAll = (inputs: Input[]): Promise<unknown> =>
    mill.enqueueMany(job, inputs).then(() => mill.drain());
  await mill.migrate();
  // Left out, since a client's first calls learn which features the queue uses.
  await row("first", 1, runEach);
  const rows = [
    await row("one at a time: enqueue", sizes.alone, enqueueEach),
    await row("one at a time: whole life", sizes.alone, runEach),
    await row("in bulk: enqueue", sizes.bulk, (inputs) => mill.enqueueMany(job, inputs)),
    await row("in bulk: whole life", sizes.bulk, runAll),
  ];
  await mill.close();
  return rows;
}
