import { execFile } from "node:child_process";
import {
  copyFileSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { createTestHarness } from "wrangler";
import { startHrana } from "../servers/hrana.ts";
import { startNeon } from "../servers/neon.ts";
import { admin, postgresUrl } from "../support/postgres.ts";
import { tempFolder } from "../support/temp.ts";

// The Node that runs npm is the machine's own, where scripts get the newer one from node_modules.
const usersNode = process.env.npm_node_execpath ?? process.execPath;
const SLOW = { timeout: 180_000 };
const GREET = ["enqueue", "greet", '{"name":"Ada"}'];

let folder: string;
let project: string;

async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

const millrace = (cwd, ...args) =>
  run(cwd, usersNode, join(project, "node_modules/.bin/millrace"), ...args);
const typeErrors = (cwd) => run(cwd, process.execPath, "node_modules/typescript/bin/tsc");
const edit = (file, change) => writeFileSync(file, change(readFileSync(file, "utf8")));

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "millrace-init-"));
  project = join(folder, "my-queue");
  copyFileSync(inject("tarball"), join(folder, "millrace.tgz"));
  writeFileSync(join(folder, "package.json"), '{ "private": true }');
  await run(folder, "npm", "install", "./millrace.tgz");
  await run(folder, join(folder, "node_modules/.bin/millrace"), "init", "my-queue");
  // The project must stand on what it installs for itself.
  rmSync(join(folder, "node_modules"), { recursive: true });
  await run(project, "npm", "install");
}, 900_000);

afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** Serves a project in workerd, and does as its README says. Only the port differs. */
async function greetThrough(cwd) {
  const server = createTestHarness({ root: cwd, workers: [{ configPath: "wrangler.toml" }] });
  onTestFinished(() => server.close());
  const { url } = await server.listen();
  edit(join(cwd, "millrace.toml"), (text) => text.replace("http://localhost:8787", url.origin));
  const printed = await millrace(cwd, ...GREET, "--wait", "--profile", "dev");
  expect(JSON.parse(printed)).toEqual({ greeting: "Hello, Ada!" });
  expect(await (await fetch(`${url.origin}/dashboard`)).text()).toContain("Sign in");
}

async function projectOn(store) {
  await millrace(folder, "init", store, "--store", store);
  symlinkSync(join(project, "node_modules"), join(folder, store, "node_modules"), "junction");
  expect(await typeErrors(join(folder, store))).toBe("");
  return join(folder, store);
}

async function newDatabase() {
  const name = `init-${crypto.randomUUID()}`;
  await admin.query(`CREATE DATABASE "${name}"`);
  onTestFinished(() => admin.query(`DROP DATABASE "${name}" WITH (FORCE)`));
  return Object.assign(new URL(postgresUrl), { pathname: name }).href;
}

test("the project compiles, and completes a job in workerd", SLOW, async () => {
  expect(await typeErrors(project)).toBe("");
  await greetThrough(project);
});

test("its jobs file runs on a local database too", SLOW, async () => {
  await millrace(project, ...GREET);
  expect(JSON.parse(await millrace(project, "drain", "--json"))).toMatchObject({ succeeded: 1 });
});

test("the project for D1 completes a job", SLOW, async () => greetThrough(await projectOn("d1")));

test("the project for Turso completes a job", SLOW, async () => {
  const [cwd, server] = await Promise.all([projectOn("turso"), startHrana(tempFolder())]);
  onTestFinished(server.close);
  const { url, authToken } = server.newDatabase();
  edit(join(cwd, ".dev.vars"), (text) =>
    text.replace(/libsql:[^"]*/, url).replace('"token"', `"${authToken}"`),
  );
  await greetThrough(cwd);
});

test("the project for Postgres completes a job", SLOW, async () => {
  const cwd = await projectOn("postgres");
  const href = await newDatabase();
  edit(join(cwd, "wrangler.toml"), (text) => text.replace(/postgres:\/\/[^"]*/, href));
  await greetThrough(cwd);
});

test("the project for Neon completes a job", SLOW, async () => {
  const cwd = await projectOn("neon");
  const server = await startNeon(await newDatabase());
  onTestFinished(server.close);
  edit(join(cwd, ".dev.vars"), (text) => text.replace(/postgres:\/\/[^"]*/, server.url));
  const toLoopback = `import { neonConfig } from "@neondatabase/serverless";
    neonConfig.fetchEndpoint = (_, port) => "http://127.0.0.1:" + port + "/sql";\n`;
  edit(join(cwd, "src/index.ts"), (text) => toLoopback + text);
  await greetThrough(cwd);
});
