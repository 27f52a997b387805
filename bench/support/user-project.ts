import { cpSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { compile } from "../../scripts/build/compile.ts";

export const root = fileURLToPath(new URL("../..", import.meta.url).href);
const PEERS = ["graphile-worker", "plainjob", "better-sqlite3"];

let project: Promise<string> | undefined;

/** A folder that has the built package and its peers in `node_modules`, and the programs of `bench/cold`. */
export function userProject(): Promise<string> {
  project ??= create();
  return project;
}

async function create(): Promise<string> {
  const folder = mkdtempSync(join(tmpdir(), "millrace-user-"));
  const installed = join(folder, "node_modules/millrace");
  mkdirSync(installed, { recursive: true });
  cpSync(join(root, "package.json"), join(installed, "package.json"));
  symlinkSync(join(root, "node_modules"), join(installed, "node_modules"), "junction");
  for (const name of PEERS) {
    const peer = join(root, "bench/node_modules", name);
    symlinkSync(peer, join(folder, "node_modules", name), "junction");
  }
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  cpSync(join(root, "bench/cold"), folder, { recursive: true });
  await compile(installed);
  return folder;
}
