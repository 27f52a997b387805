// The installed package in an app whose Hono is not ours.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { pages } from "../docs/pages.ts";
import { root } from "../support/child.ts";
import { checkApi, checkConnect, checkDashboard, checkSqs } from "../support/mounted.ts";
import { manifest, run } from "./support.ts";

const { dependencies, devDependencies } = manifest;
const SAMPLES = ["dashboard", "service"];
const parent = mkdtempSync(join(tmpdir(), "millrace-hono-"));

afterAll(() => rmSync(parent, { recursive: true, force: true }));

// 4.6 has the older WebSocket helper, and 4.10 has types that are too deep to compare with ours.
describe.each(["4.6", "4.10", "5"])("beside Hono %s", (version) => {
  const folder = join(parent, version);
  let server = null;
  let origin = "";

  beforeAll(async () => {
    mkdirSync(folder);
    writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
    const others = ["@hono/node-server", "ws", "zod", "@types/node", "@types/ws"].map(
      (name) => `${name}@${dependencies[name] ?? devDependencies[name]}`,
    );
    await run(folder, "npm", "install", inject("tarball"), `hono@${version}`, ...others);
    expect(existsSync(join(folder, "node_modules/millrace/node_modules/hono"))).toBe(true);
    cpSync(join(root, "test/fixtures/hono-app.ts"), join(folder, "app.ts"));
    server = spawn(process.execPath, ["app.ts"], {
      cwd: folder,
      stdio: ["ignore", "pipe", "inherit"],
    });
    origin = String((await once(server.stdout, "data"))[0]).trim();
  }, 900_000);
  afterAll(() => server?.kill("SIGKILL"));

  test("the app and the docs' samples compile", async () => {
    const blocks = pages.flatMap((page) => page.blocks);
    for (const name of SAMPLES) {
      const { code } = blocks.find((block) => block.code.startsWith(`// ${name}.mjs\n`));
      writeFileSync(join(folder, `${name}.ts`), code);
    }
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      module: "nodenext",
      types: ["node"],
    };
    const files = ["app", ...SAMPLES].map((name) => `${name}.ts`);
    writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
    const tsc = join(root, "node_modules/typescript/bin/tsc");
    expect(await run(folder, process.execPath, tsc)).toBe("");
  }, 300_000);

  test.each(["/ops", "/slashed", "/teams/a%20b/jobs", "/plain/ops"])(
    "the dashboard works at %s",
    (path) => checkDashboard(origin + path),
  );
  test.each(["/queue", "/plain"])("the API works at %s", (path) => checkApi(origin + path));
  test.each(["/", "/queue", "/plain"])("Connect works at %s", (path) =>
    checkConnect(origin + path),
  );
  test.each(["", "/queue", "/plain"])("SQS works at '%s'", (path) => checkSqs(origin + path));

  test("the app keeps its own routes, middleware, 404 and errors", async () => {
    const answerTo = async (path, headers, body) => {
      const response = await fetch(origin + path, {
        method: body ? "POST" : "GET",
        headers: { Authorization: "Bearer owner", ...headers },
        body,
      });
      expect(response.headers.get("X-App"), path).toBe("seen");
      return `${response.status} ${await response.text()}`;
    };
    expect(await answerTo("/ops/mine")).toBe('200 {"user":"ada"}');
    expect(await answerTo("/ops/nowhere")).toBe("404 the app's 404");
    expect(await answerTo("/ops/broken")).toBe("500 the app's fault");
    expect(await answerTo("/ops/sign-in")).toMatch(/^200 /);
    expect(await answerTo("/queue/queues", { "X-Refuse": "1" })).toBe("418 ada");
    const job = '{"name":"resize","queue":"images"}';
    expect(await answerTo("/queue/jobs", { "X-Peek": "1" }, job)).toMatch(/^201 /);
  });
});
