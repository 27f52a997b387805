import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type BuildOptions, build } from "esbuild";
import type { Ground } from "../scene.ts";

/** One file starts in a fraction of the time, which counts when it is killed every few seconds. */
export async function bundle(
  entry: string,
  { folder, lease }: Ground,
  options: BuildOptions,
): Promise<string> {
  const entryPoints = [fileURLToPath(new URL(`../app/${entry}`, import.meta.url).href)];
  const [outfile, define] = [join(folder, "app.mjs"), { CHAOS_LEASE: String(lease) }];
  await build({
    entryPoints,
    define,
    outfile,
    bundle: true,
    format: "esm",
    logLevel: "error",
    ...options,
  });
  return outfile;
}
