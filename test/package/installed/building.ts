import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { root } from "../../support/child.ts";
import { manifest, run } from "../support.ts";

export function testBuilding(folder) {
  test("a Worker that only enqueues is within 15 KB minified and gzipped, as wrangler builds it", async () => {
    cpSync(join(root, "examples/split-workers"), join(folder, "split"), { recursive: true });
    const wrangler = join(root, "node_modules/wrangler/bin/wrangler.js");
    const flags = [
      "--dry-run",
      "--minify",
      "--config",
      "split/producer.toml",
      "--outdir",
      join(folder, "out"),
    ];
    await run(folder, process.execPath, wrangler, "deploy", ...flags);
    expect(gzipSync(readFileSync(join(folder, "out/producer.js"))).length).toBeLessThan(15_000);
  });

  /** What tsc says of `files` and of a module that imports each entry point. */
  function compile(entries, files, options) {
    const imports = entries.map(
      (path, n) => `export * as entry${n} from "millrace${path.slice(1)}";`,
    );
    writeFileSync(join(folder, "entries.ts"), imports.join("\n"));
    const compilerOptions = { strict: true, noEmit: true, module: "nodenext", ...options };
    const config = { compilerOptions, files: ["entries.ts", ...files] };
    writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config));
    return run(folder, process.execPath, join(root, "node_modules/typescript/bin/tsc"));
  }

  const entries = Object.keys(manifest.exports).filter((path) => !/\.(json|proto)$/.test(path));

  test("every entry point has types, and the Worker sample compiles against them", async () => {
    const options = { skipLibCheck: true, lib: ["es2023"], types: ["@cloudflare/workers-types"] };
    expect(await compile(entries, ["worker.ts"], options)).toBe("");
  });

  test("a Node project needs no skipLibCheck", async () => {
    const forNode = entries.filter((path) => !/workers|durable-object/.test(path));
    expect(await compile(forNode, [], { types: ["node"] })).toBe("");
  });
}
