/** @module-tag slow */
// The built package as Node and bundlers load it.
import { execFile } from "node:child_process";
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { built } from "../support/built.ts";
import { root } from "../support/child.ts";
import { usersNode } from "../support/cli.ts";

const run = async (command, ...args) =>
  (await promisify(execFile)(command, args, { cwd: built })).stdout;
const readJson = (path) => JSON.parse(readFileSync(join(built, path), "utf8"));
const distinct = (values) => [...new Set(values)].sort();
const isOurs = (url) => url.includes("/dist/") && !url.includes("/node_modules/");

test.each([
  ["millrace", 3, []],
  ["millrace millrace/postgres", 8, ["pg"]],
  ["millrace millrace/neon", 8, ["@neondatabase/serverless"]],
  // libsql is loaded when a file is opened.
  ["millrace millrace/sqlite", 10, []],
  ["millrace millrace/turso", 9, ["@libsql/client/web"]],
  ["millrace millrace/drivers", 9, []],
  ["millrace millrace/node", 5, []],
])("importing %s loads at most %i of our files, and the libraries %j", async (ids, most, names) => {
  const lister = join(root, "test/fixtures/list-imports.mjs");
  const imports = JSON.parse(await run(process.execPath, lister, ...ids.split(" ")));
  const files = distinct(imports.map(({ url }) => url).filter(isOurs));
  expect(files).toContainEqual(expect.stringContaining("dist/node/index.js"));
  expect(files.length, files.join("\n")).toBeLessThanOrEqual(most);
  const libraries = imports.filter(
    ({ from, url }) => isOurs(from) && url.includes("/node_modules/"),
  );
  expect(distinct(libraries.map(({ specifier }) => specifier))).toEqual(names);
});

test("each entry point exports the same names from the chunks as from the modules", async () => {
  const entries = Object.entries(readJson("package.json").exports).filter(
    ([path, entry]) => entry.node && !/workers|durable-object/.test(path),
  );
  const namesIn = async (ids) => {
    const script = `for (const id of ${JSON.stringify(ids)}) console.log(Object.keys(await import(id)));`;
    return run(usersNode, "--input-type=module", "--eval", script);
  };
  const names = await namesIn(entries.map(([path]) => `millrace${path.slice(1)}`));
  expect(names).toContain("createDashboard");
  expect(names).toBe(await namesIn(entries.map(([, entry]) => entry.default)));
});

test("no module is in two chunks, so each class and cache exists once", () => {
  const sources = globSync("dist/node/**/*.map", { cwd: built }).flatMap((map) =>
    readJson(map).sources.map((source) => join(dirname(map), source)),
  );
  expect(sources).toContain(join("dist", "src/core/errors.js"));
  expect(sources.toSorted()).toEqual(distinct(sources));
});

test("source maps lead from a chunk to the module that threw", async () => {
  const script = `import { defineJob } from "millrace"; try { defineJob({}); } catch (error) { console.log(error.stack); }`;
  const stack = await run(usersNode, "--enable-source-maps", "--input-type=module", "-e", script);
  expect(stack).toMatch(/dist.src.core.job.define\.js:\d+/);
});

// It uses each library that the chunks have a copy of.
const PROGRAM = `
  import { createMillrace, defineJob, nextRuns } from "millrace";
  import { sqlite } from "millrace/sqlite";
  import * as z from "zod";
  const job = defineJob({
    name: "year",
    input: z.string().transform((text) => new Date(text)),
    async run(date, ctx) {
      await ctx.sleep("pause", 1);
      return date.getUTCFullYear();
    },
  });
  async function main() {
    const mill = createMillrace({ store: sqlite(":memory:"), jobs: [job] });
    const { id } = await mill.enqueue(job, "2031-01-01");
    for (let n = 0; n < 1000 && (await mill.get(id)).state !== "succeeded"; n++) await mill.drain();
    const next = (timing) => nextRuns(timing, { after: new Date(0), count: 1 })[0].getUTCHours();
    const sun = { event: "sunset", latitude: 0, longitude: 0 };
    console.log((await mill.get(id)).result, next({ cron: "0 9 * * *" }), next({ sun }));
    await mill.close();
  }
  main();`;
writeFileSync(join(built, "program.mjs"), PROGRAM);

test.each([
  ["Node", usersNode],
  ["Bun", join(root, "node_modules/.bin/bun")],
])("%s runs a workflow and works out schedules", async (_, command) => {
  expect(await run(command, "program.mjs")).toBe("2031 9 18\n");
});

test.each([
  ["the modules", undefined, false],
  // Naming any conditions turns off the one for bundlers.
  ["the chunks", [], true],
])("so does one CommonJS file that a bundler makes of %s", async (_, conditions, usesChunks) => {
  const { metafile } = await build({
    absWorkingDir: built,
    entryPoints: ["program.mjs"],
    outfile: "program.cjs",
    bundle: true,
    platform: "node",
    conditions,
    external: ["libsql"],
    metafile: true,
  });
  expect("dist/node/index.js" in metafile.inputs).toBe(usesChunks);
  expect(await run(usersNode, "program.cjs")).toBe("2031 9 18\n");
});

test("so does an ES module that leaves out only @libsql/client", async () => {
  await build({
    absWorkingDir: built,
    entryPoints: ["program.mjs"],
    outfile: "bundled.mjs",
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["@libsql/client"],
  });
  expect(await run(usersNode, "bundled.mjs")).toBe("2031 9 18\n");
});
