import { execSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { atMost, type Suite } from "../support/report.ts";

const root = fileURLToPath(new URL("../..", import.meta.url).href);

export const bundle: Suite = async () => {
  execSync("npm run --silent build", { cwd: root, stdio: "inherit" });
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: ["examples/split-workers/producer.ts"],
    bundle: true,
    format: "esm",
    external: ["cloudflare:*"],
    // Without the repository's paths, "millrace" is the built package.
    tsconfigRaw: {},
    // As wrangler does.
    keepNames: true,
    write: false,
  });
  const bytes = gzipSync(outputFiles[0]?.contents as Uint8Array).length;
  return [atMost("Producer-only Worker in KB, gzipped and not minified", bytes / 1000, 15)];
};
