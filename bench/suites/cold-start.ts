import { execFile } from "node:child_process";
import process from "node:process";
import { promisify } from "node:util";
import { postgresServer, sqliteFile } from "../support/databases.ts";
import { atLeast, median, printTable, rounded, type Suite, spread } from "../support/report.ts";
import { userProject } from "../support/user-project.ts";

/** Processes for each run of the plan. One takes a moment, and varies more than a long trial. */
const STARTS = 3;

export const coldStart: Suite = async ({ runs }) => {
  const cwd = await userProject();
  await using server = await postgresServer();
  await using postgres = await server.create();
  await using ourFile = await sqliteFile();
  await using theirFile = await sqliteFile();
  const entrant = (label: string, ...args: string[]) => ({
    label,
    args,
    imported: [] as number[],
    stored: [] as number[],
  });

  const graphile = entrant("Graphile Worker", "graphile-worker", postgres.url);
  const ours = [
    entrant("Millrace, Postgres", "postgres", postgres.url),
    entrant("Millrace, SQLite", "sqlite", ourFile.url),
    entrant("Millrace, Neon", "neon"),
    entrant("Millrace, Turso", "turso"),
  ];
  const plainjob = entrant("plainjob", "plainjob", theirFile.url);
  const all = [...ours, graphile, plainjob];

  // The first round is not timed: it creates the tables, and brings the files into the system's cache.
  for (let round = 0; round <= runs * STARTS; round++) {
    for (const each of all) {
      const args = ["first-job.mjs", ...each.args];
      const { stdout } = await promisify(execFile)(process.execPath, args, { cwd });
      const { imported, stored } = JSON.parse(stdout);
      if (round === 0) continue;
      each.imported.push(imported);
      if (stored) each.stored.push(stored);
    }
  }

  const importSpeed = ({ imported }: typeof graphile): number =>
    median(graphile.imported) / median(imported);
  printTable("A new Node process: milliseconds", [
    ["", "Importing", "Speed over Graphile Worker", "From its start to a stored job"],
    ...all.map((each) => [
      each.label,
      spread(each.imported),
      rounded(importSpeed(each)),
      each.stored.length > 0 ? spread(each.stored) : "",
    ]),
  ]);
  return ours.map((each) =>
    atLeast(`${each.label}: speed of importing, over Graphile Worker`, importSpeed(each), 1),
  );
};
