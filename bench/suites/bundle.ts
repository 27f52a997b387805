import { execSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { atMost, type Suite } from "../support/report.ts";

const root = fileURLToPath(new URL("../..", import.meta.url).href);

export const bundle: Suite = async () => {
  execSync("npm run --silent build", { cwd: root, stdio: "inherit" });
  // As in a user's project, so that "millrace" is the built package.
  const project = mkdtempSync(join(tmpdir(), "millrace-bundle-"));
  for (const part of ["package.json", "dist"]) {
    cpSync(join(root, part), join(project, "node_modules/millrace", part), { recursive: true });
  }
  cpSync(join(root, "examples/split-workers"), join(project, "split"), { recursive: true });
  const { outputFiles } = await build({
    absWorkingDir: join(project, "split"),
    entryPoints: ["producer.ts"],
    bundle: true,
    format: "esm",
    external: ["cloudflare:*"],
    nodePaths: [join(root, "node_modules")],
    // As wrangler does.
    keepNames: true,
    minify: true,
    write: false,
  }).finally(() => rmSync(project, { recursive: true }));
  const bytes = gzipSync(outputFiles[0]?.contents as Uint8Array).length;
  return [atMost("Producer-only Worker in KB, minified and gzipped", bytes / 1000, 15)];
};
