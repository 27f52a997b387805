import { execFile } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { writeNodeChunks } from "./node-chunks.ts";

const root = fileURLToPath(new URL("../..", import.meta.url).href);

/** Writes `dist/` in a folder that has the package's `package.json` and `node_modules`. */
export async function compile(folder: string, { hasTypes = false } = {}): Promise<void> {
  const dist = join(folder, "dist");
  // tsc leaves behind the output of sources that are gone.
  rmSync(dist, { recursive: true, force: true });
  await Promise.all([
    hasTypes && tsc(dist, "--declaration", "--emitDeclarationOnly"),
    // Only the types keep their comments. Wrangler would upload many of those in the code.
    tsc(dist, "--noCheck", "--removeComments").then(() => writeNodeChunks(folder)),
  ]);
}

async function tsc(outDir: string, ...flags: string[]): Promise<void> {
  const args = ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json", "--outDir", outDir];
  try {
    await promisify(execFile)(process.execPath, [...args, ...flags], { cwd: root });
  } catch (error) {
    const { stdout, message } = error as Error & { stdout?: string };
    throw new Error(`tsc failed:\n${stdout || message}`);
  }
}
