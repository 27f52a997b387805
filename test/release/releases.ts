// The released commits, and how each becomes a built package.
import { execFileSync, spawnSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** Add each release's commit here. */
export const RELEASES = ["4180340"];

/** The folder of the current package. */
export const current = fileURLToPath(new URL("../..", import.meta.url));

export const folderOf = (commit: string) => join(current, "node_modules/.cache/releases", commit);

/** Reads one of a package's API reports. The first release keeps them in api/. */
export function reportIn(folder: string, file: string): string {
  const reports = existsSync(join(folder, "test/api")) ? "test/api" : "api";
  return readFileSync(join(folder, reports, file), "utf8");
}

export const isInHistory = (commit: string) =>
  spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: current }).status === 0;

export function buildOnce(commit: string) {
  const folder = folderOf(commit);
  if (existsSync(folder)) return;
  console.log(`Building release ${commit}.`);
  // Node does not run TypeScript under node_modules, so the build script cannot run in the cache.
  const cwd = mkdtempSync(join(tmpdir(), "millrace-release-"));
  const run = (command: string, ...args: string[]) =>
    execFileSync(command, args, { cwd, stdio: "inherit" });
  const quietly = ["--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"];
  try {
    run("git", "-C", current, "archive", "--output", join(cwd, "source.tar"), commit);
    run("tar", "-xf", "source.tar");
    // Installing runs the release's own build.
    run("npm", "ci", "--include=dev", "--ignore-scripts=false", ...quietly);
    run("npm", "prune", "--omit=dev", "--ignore-scripts", ...quietly);
    // Renamed last, so that a copy which was cut short is never taken for a build.
    const partial = `${folder}.partial`;
    rmSync(partial, { recursive: true, force: true });
    mkdirSync(partial, { recursive: true });
    for (const name of ["package.json", "api", "test/api", "dist", "node_modules"]) {
      if (!existsSync(join(cwd, name))) continue;
      cpSync(join(cwd, name), join(partial, name), { recursive: true, verbatimSymlinks: true });
    }
    renameSync(partial, folder);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
