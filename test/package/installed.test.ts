import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { createTestHarness } from "wrangler";
import { startHrana } from "../servers/hrana.ts";
import { startNeon } from "../servers/neon.ts";
import { root } from "../support/child.ts";
import { newSchema, postgresUrl } from "../support/postgres.ts";
import { tempFolder } from "../support/temp.ts";

// The Node that runs npm is the machine's own, where scripts get the newer one from node_modules.
const usersNode = process.env.npm_node_execpath ?? process.execPath;
const read = (file) => readFileSync(join(root, file), "utf8");
const { dependencies, devDependencies, exports } = JSON.parse(read("package.json"));

async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** Saves each sample in the docs whose first line names a file. */
function writeSamples(folder) {
  const docs = ["README.md", ...readdirSync(join(root, "docs")).map((page) => `docs/${page}`)]
    .map(read)
    .join("");
  for (const [, text, file] of docs.matchAll(/```\w+\n((?:\/\/|#) ([\w.-]+)\n.*?)```/gs)) {
    writeFileSync(join(folder, file), text);
  }
}

const SOURCES = {
  async "the packed tarball"(folder) {
    const printed = await run(root, "npm", "pack", "--silent", "--pack-destination", folder);
    return `./${printed.trim().split("\n").at(-1)}`;
  },
  "a git URL": () => `git+${pathToFileURL(root.replace(/[\\/]$/, ""))}`,
};

test("publint and attw find nothing wrong with the tarball", async () => {
  const folder = tempFolder();
  const tarball = join(folder, await SOURCES["the packed tarball"](folder));
  const bin = (name) => join(root, "node_modules/.bin", name);
  expect(await run(root, bin("publint"), "run", tarball, "--strict")).toContain("All good");
  // It is ESM only, and the .proto is not a module.
  const flags = ["--profile", "esm-only", "--exclude-entrypoints", "./queue.proto"];
  expect(await run(root, bin("attw"), tarball, ...flags)).toContain("millrace/workers");
}, 600_000);

describe.each(Object.keys(SOURCES))("installed from %s", (source) => {
  let folder: string;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "millrace-user-"));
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

  test("the Node samples run", async () => {
    expect(await run(folder, usersNode, "jobs.mjs")).toContain("ada@example.com");
    expect(await run(folder, usersNode, "reminders.test.mjs")).toMatch(/pass 1\b/);
    expect(await run(folder, usersNode, "search-index.mjs")).toBe("100\n100\n50\n");
    expect(await run(folder, usersNode, "signup.mjs")).toContain("Welcome, ada@example.com");
    expect(await run(folder, usersNode, "print-migration.mjs")).toContain("CREATE TABLE");
  });

  test.each([
    ["limits", "acme 1\nglobex 1\nacme 2\nacme 3\nacme 4"],
    ["duplicates", "false\nfirst\nhello"],
    ["control", "urgent\nroutine\nexpired"],
    ["dead-letters", "charge order-7 Gateway closed\n1"],
    ["schedules", /^\[ 2030-01-01T08:00:00.000Z \]\ntick \S+\.000Z/],
    ["topics", "Hello 7\nuser.created"],
    ["archive", "42"],
    ["audit", "enqueued\nstarted\nsucceeded"],
    ["workflows", "Welcome, ada\nwaiting\nThanks for choosing pro"],
    ["flows", "5\n[ 2, 4, 6 ]"],
  ])("the sample on %s prints what its comments say", async (page, expected) => {
    const printed = (await run(folder, usersNode, `${page}.mjs`)).trim();
    expect(printed).toEqual(
      typeof expected === "string" ? expected : expect.stringMatching(expected),
    );
  });

  test.each([
    [
      "order-receipt",
      'Charged 4500|Emailed "Receipt A: seat 12, $45.00"|Order A: succeeded|Charged 4500|Refunded payment-2|Order B: dead|Sales: 1',
    ],
    [
      "approval",
      "Approve the train?|Approve the yacht?|Paid for the train|The train was approved|Nobody answered about the yacht",
    ],
    ["map-reduce", "the: 5|turns: 3"],
  ])("the %s example runs", async (name, expected) => {
    cpSync(join(root, `examples/workflows/${name}.ts`), join(folder, `${name}.ts`));
    const printed = await run(folder, process.execPath, `${name}.ts`);
    expect(printed.trim().split("\n").join("|")).toBe(expected);
  });

  test("the first sample runs on Postgres, Neon and Turso with only its store changed", async () => {
    const servers = [await startNeon(postgresUrl), await startHrana(tempFolder())];
    for (const server of servers) onTestFinished(server.close);
    const stores = {
      postgres: [postgresUrl, { schema: newSchema() }],
      neon: [servers[0].url, { schema: newSchema() }],
      turso: [servers[1].newDatabase()],
    };
    const toLoopback = `(await import("@neondatabase/serverless")).neonConfig.fetchEndpoint =
      (_, port) => "http://127.0.0.1:" + port + "/sql";\n`;
    for (const [name, args] of Object.entries(stores)) {
      const sample = readFileSync(join(folder, "jobs.mjs"), "utf8")
        .replace('sqlite("file:jobs.db")', () => `${name}(...${JSON.stringify(args)})`)
        .replaceAll("sqlite", name);
      writeFileSync(join(folder, `${name}.mjs`), toLoopback + sample);
      expect(await run(folder, usersNode, `${name}.mjs`)).toContain("ada@example.com");
    }
  });

  test("the client sample gets its result from the service sample", async () => {
    const env = { MILLRACE_TOKEN: "secret", PORT: "0" };
    const service = spawn(usersNode, ["service.mjs"], {
      cwd: folder,
      env,
      stdio: ["ignore", "pipe", "inherit"],
    });
    onTestFinished(() => service.kill("SIGKILL"));
    const MILLRACE_URL = String((await once(service.stdout, "data"))[0]).trim();
    const options = { cwd: folder, env: { ...env, MILLRACE_URL } };
    expect((await promisify(execFile)(usersNode, ["client.mjs"], options)).stdout).toBe("HELLO\n");
    service.kill();
    expect((await once(service, "exit"))[0]).toBe(0);
  });

  test("the Worker sample completes a job in workerd", async () => {
    const server = createTestHarness({ root: folder, workers: [{ configPath: "wrangler.toml" }] });
    onTestFinished(() => server.close());
    await server.listen();
    expect(await (await server.fetch("/", { method: "POST", body: "hello" })).text()).toBe("HELLO");
  });

  test("a Worker that only enqueues is within 15 KB gzipped, as wrangler builds it", async () => {
    cpSync(join(root, "examples/split-workers"), join(folder, "split"), { recursive: true });
    const wrangler = join(root, "node_modules/wrangler/bin/wrangler.js");
    const flags = ["--dry-run", "--config", "split/producer.toml", "--outdir", join(folder, "out")];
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

  const entries = Object.keys(exports).filter((path) => !/\.(json|proto)$/.test(path));

  test("every entry point has types, and the Worker sample compiles against them", async () => {
    const options = { skipLibCheck: true, lib: ["es2023"], types: ["@cloudflare/workers-types"] };
    expect(await compile(entries, ["worker.ts"], options)).toBe("");
  });

  test("a Node project needs no skipLibCheck", async () => {
    const forNode = entries.filter((path) => !/workers|durable-object/.test(path));
    expect(await compile(forNode, [], { types: ["node"] })).toBe("");
  });
});
