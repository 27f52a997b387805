// Installing is slow, so the suites in installed/ share one project for each source.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { pages } from "../docs/pages.ts";
import { root } from "../support/child.ts";
import { tempFolder } from "../support/temp.ts";
import { testBuilding } from "./installed/building.ts";
import { testQuickStart } from "./installed/quick-start.ts";
import { testSamples } from "./installed/samples.ts";
import { manifest, pack, run } from "./support.ts";

const { dependencies, devDependencies } = manifest;
const SOURCES = {
  "the packed tarball": pack,
  "a git URL": () => `git+${pathToFileURL(root.replace(/[\\/]$/, ""))}`,
};

/** Saves each sample in the docs whose first line names a file. */
function writeSamples(folder) {
  for (const { code } of pages.flatMap(({ blocks }) => blocks)) {
    const file = code.match(/^(?:\/\/|#) ([\w.-]+)\n/)?.[1];
    if (file) writeFileSync(join(folder, file), code, { flag: "wx" });
  }
}

test("publint and attw find nothing wrong with the tarball", async () => {
  const folder = tempFolder();
  const tarball = join(folder, await pack(folder));
  const bin = (name) => join(root, "node_modules/.bin", name);
  expect(await run(root, bin("publint"), "run", tarball, "--strict")).toContain("All good");
  // It is ESM only, and the .proto is not a module.
  const flags = ["--profile", "esm-only", "--exclude-entrypoints", "./queue.proto"];
  expect(await run(root, bin("attw"), tarball, ...flags)).toContain("millrace/workers");
}, 600_000);

describe.each(Object.keys(SOURCES))("installed from %s", (source) => {
  const folder = join(tmpdir(), `millrace-user-${crypto.randomUUID()}`);

  beforeAll(async () => {
    mkdirSync(folder);
    writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
    const others = [
      "zod",
      "hono",
      "@opentelemetry/api",
      "@hono/node-server",
      "@types/node",
      "@cloudflare/workers-types",
    ].map((name) => `${name}@${dependencies[name] ?? devDependencies[name]}`);
    await run(folder, "npm", "install", await SOURCES[source](folder), ...others);
    writeSamples(folder);
  }, 900_000);

  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  describe("the README's quick start", () => testQuickStart(folder));
  describe("the other samples", () => testSamples(folder));
  describe("building against it", () => testBuilding(folder));
});
