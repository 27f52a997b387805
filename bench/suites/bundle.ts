import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { atMost, printTable, type Suite } from "../support/report.ts";
import { root, userProject } from "../support/user-project.ts";
import { wranglerBundle } from "../support/wrangler-bundle.ts";

const SETTINGS = {
  "Wrangler's defaults": {},
  minify: { minify: true },
  "And keep_names = false": { minify: true, keep_names: false },
};

/** In the KiB that wrangler prints. */
const sizesOf = (main: string): Promise<number[]> =>
  Promise.all(
    Object.values(SETTINGS).map(
      async (settings) => gzipSync(await wranglerBundle(main, settings)).length / 1024,
    ),
  );

export const bundle: Suite = async () => {
  const project = await userProject();
  const sample = /^\/\/ worker\.ts\n[^`]*/m.exec(readFileSync(join(root, "README.md"), "utf8"));
  if (!sample) throw new Error("The README has no sample that is named worker.ts.");
  writeFileSync(join(project, "readme.ts"), sample[0]);
  cpSync(join(root, "examples/split-workers"), join(project, "split"), { recursive: true });
  const [producer, readme] = [await sizesOf("split/producer.ts"), await sizesOf("readme.ts")];
  const cells = (sizes: number[]): string[] => sizes.map((size) => size.toFixed(1));
  printTable("Workers as wrangler bundles them: KiB, gzipped", [
    ["", ...Object.keys(SETTINGS)],
    ["A Worker that only enqueues", ...cells(producer)],
    ["The README's Worker", ...cells(readme)],
  ]);
  return [
    atMost("Producer-only Worker in KB, minified and gzipped", (producer[1] as number) * 1.024, 15),
    atMost("The README's Worker in KiB, minified and gzipped", readme[1] as number, 90),
  ];
};
