import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { atMost, type Suite } from "../support/report.ts";

export const bundle: Suite = async () => {
  await import("../../scripts/build.ts");
  const entry = fileURLToPath(
    new URL("../../examples/split-workers/producer.ts", import.meta.url).href,
  );
  const { outputFiles } = await build({
    entryPoints: [entry],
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
