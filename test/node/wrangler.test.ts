/** @module-tag slow */
import { join } from "node:path";
import { build } from "esbuild";
import { createProducer } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { durableStore } from "../../adapters/sqlite/drivers/durable-object/client.ts";
import { eventually, root, startNode } from "../support/child.ts";
import { serve } from "../support/harness.ts";
import { tempFolder } from "../support/temp.ts";
import { startWorkerd } from "../support/workerd.ts";
import { range } from "../support/world.ts";

test("npm start puts jobs through the reference Worker: one retried, one delayed", async () => {
  const start = startNode(["scripts/start.ts", "--once"]);
  expect(await start.exited, start.output).toBe(0);
  expect(start.output).toMatch(/flaky: succeeded on attempt 2.*\n {2}attempt 1 failed/);
  expect(start.output).toMatch(/digest \(delayed 2s\): succeeded/);
  expect(start.output).toContain('{"words":10,"distinct":9}');
});

test("the reference Worker is closed until it has a token, and explains bad requests", async () => {
  const closed = await serve({ configPath: "wrangler.toml" });
  expect(
    (await closed.fetch("/jobs/x", { headers: { Authorization: "Bearer undefined" } })).status,
  ).toBe(503);
  const server = await serve({ configPath: "wrangler.toml", secrets: { MILLRACE_TOKEN: "right" } });
  const post = async (body, token = "right") => {
    const reply = await server.fetch("/jobs", {
      method: "POST",
      body,
      headers: { Authorization: `Bearer ${token}` },
    });
    return [reply.status, (await reply.json()).detail];
  };
  expect(await post("{}", "wrong")).toEqual([401, expect.stringContaining("Bearer")]);
  expect(await post("{")).toEqual([400, expect.stringContaining("JSON")]);
  expect(await post('{"name":"nope"}')).toEqual([400, expect.stringContaining("digest")]);
  expect(await post('{"name":"digest","input":{}}')).toEqual([
    400,
    expect.stringContaining("input.text"),
  ]);
  expect(await post('{"name":"digest","input":{"text":""}}')).toEqual([201, undefined]);
  expect(await post('{"name":"anything","queue":"remote"}')).toEqual([201, undefined]);
  const headers = { Authorization: "Bearer right", "Content-Type": "application/json" };
  const claim = { method: "POST", headers, body: '{"queue":"remote"}' };
  const claimed = await server.fetch("/millrace.v1.QueueService/Claim", claim);
  expect((await claimed.json()).jobs).toMatchObject([{ name: "anything" }]);
  const hook = JSON.stringify({
    name: "webhook",
    input: { url: "http://127.0.0.1:9", payload: 1 },
  });
  const { id } = await (await server.fetch("/jobs", { ...claim, body: hook })).json();
  const { error } = await (await server.fetch(`/jobs/${id}/result`, { headers })).json();
  expect(error.message).toContain("MILLRACE_WEBHOOK_HOSTS");
});

test("a producer Worker feeds a consumer Worker that is deployed apart from it", async () => {
  const server = await serve(
    { configPath: "examples/split-workers/producer.toml" },
    { configPath: "examples/split-workers/consumer.toml" },
  );
  const { id } = await (
    await server.fetch("/", { method: "POST", body: "ada@example.com" })
  ).json();
  const consumer = server.getWorker("email-consumer");
  const sql = await consumer.getDurableObjectStorage("MILLRACE_STORE", { name: "emails" });
  await eventually(async () => {
    const rows = await sql.exec("SELECT id, state, result FROM millrace_jobs");
    expect(rows).toEqual([{ id, state: "succeeded", result: '{"sentTo":"ada@example.com"}' }]);
  });
  expect((await consumer.scheduled({ cron: "* * * * *" })).outcome).toBe("ok");
});

async function filesBundled(entry) {
  const { metafile } = await build({
    absWorkingDir: root,
    ...entry,
    bundle: true,
    format: "esm",
    external: ["cloudflare:*"],
    write: false,
    metafile: true,
  });
  const [{ inputs }] = Object.values(metafile.outputs);
  return Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0);
}

test("that producer bundles no handler, engine or SQL", async () => {
  const bundled = await filesBundled({ entryPoints: ["examples/split-workers/producer.ts"] });
  for (const part of ["enqueue", "control/signal-all", "control/cancel"])
    expect(bundled).toContain(`src/producer/${part}.ts`);
  const unwanted = /node_modules|src\/(engine|admin)\/|adapters\/sqlite\/[^/]+$|\/jobs\.ts/;
  expect(bundled.filter((file) => unwanted.test(file))).toEqual([]);
});

test.each([
  [
    "millrace millrace/http millrace/connect millrace/dashboard millrace/workers",
    /\/(sqs|celery)\//,
  ],
  ["millrace/sqs", /\/celery\/|\/connect\/|\/dashboard\/|node_modules\/@(aws|smithy)/],
])("an app that imports all of %s bundles nothing from %s", async (entries, unwanted) => {
  const exports = entries.split(" ").map((entry, n) => `export * as entry${n} from "${entry}";`);
  const bundled = await filesBundled({ stdin: { contents: exports.join("\n"), resolveDir: root } });
  expect(bundled).toContain("src/service/http/pipeline.ts");
  expect(bundled.filter((file) => unwanted.test(file))).toEqual([]);
});

async function askMiswired(
  path,
  { class_name, storage = "sqlite", compatibility_date = "2026-12-01" },
) {
  const object = { className: class_name, useSQLite: storage === "sqlite" };
  const { origin, close } = await startWorkerd("miswired-worker", {
    compatibilityDate: compatibility_date,
    durableObjects: { MILLRACE_STORE: object, MILLRACE_CONSUMER: object },
  });
  onTestFinished(close);
  return (await fetch(origin + path)).json();
}

test.each([
  ["/enqueue", { class_name: "Unrelated" }, "[exports.MillraceStore]"],
  ["/wake", { class_name: "Unrelated" }, "[exports.MillraceConsumer]"],
  ["/enqueue", { class_name: "MillraceStore", storage: "legacy-kv" }, 'storage = "sqlite"'],
  ["/enqueue", { class_name: "MillraceStore", compatibility_date: "2024-04-02" }, "2024-04-03"],
])("%s in a Worker with %j is told what to put in wrangler.toml", async (path, setup, cure) => {
  const message = expect.stringContaining(cure);
  expect(await askMiswired(path, setup)).toEqual({ code: "missing_binding", message });
});

test("the oldest compatibility date that the docs allow does work", async () => {
  const setup = { class_name: "MillraceStore", compatibility_date: "2024-04-03" };
  expect(await askMiswired("/enqueue", setup)).toEqual({});
});

test("kill -9 of workerd in the middle of a drain loses nothing", async () => {
  const state = join(tempFolder(), "state");
  const startWorker = async () => {
    const flags = [
      "--ip",
      "127.0.0.1",
      "--port",
      "0",
      "--inspector-port",
      "0",
      "--persist-to",
      state,
    ];
    const files = ["test/fixtures/slow-worker.ts", "--config", "test/workerd/wrangler.toml"];
    const dev = startNode(["node_modules/wrangler/bin/wrangler.js", "dev", ...files, ...flags]);
    const url = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(dev.output)[0]);
    const jobs = async (init) => (await fetch(url, init)).json();
    const succeeded = async () => (await jobs()).filter((job) => job.state === "succeeded");
    return { dev, url, jobs, succeeded };
  };
  const first = await startWorker();
  await first.jobs({ method: "POST", body: JSON.stringify(range(600)) });
  await eventually(async () => expect((await first.succeeded()).length).toBeGreaterThan(20));
  await first.dev.killGroup();

  const second = await startWorker();
  await fetch(`${second.url}/cdn-cgi/handler/scheduled`);
  await eventually(async () => expect(await second.succeeded()).toHaveLength(600));
  const jobs = await second.jobs();
  expect(jobs.map((job) => job.result).reverse()).toEqual(range(600));
  expect(jobs.some((job) => job.lostLeases > 0)).toBe(true);
});

const DRIVERS = {
  sqlite: undefined,
  turso: "@libsql/client",
  neon: "@neondatabase/serverless",
  postgres: "pg",
  d1: undefined,
  "durable-object": undefined,
};

test.each(Object.keys(DRIVERS))("millrace/%s pulls in no other store's driver", async (store) => {
  const drivers = ["@libsql/client", "@neondatabase/serverless", "pg"];
  const { outputFiles } = await build({
    stdin: { contents: `export * from "millrace/${store}";`, resolveDir: root },
    bundle: true,
    format: "esm",
    external: ["cloudflare:*", ...drivers],
    write: false,
  });
  const imported = drivers.filter((name) => outputFiles[0].text.includes(`from "${name}`));
  expect(imported).toEqual(DRIVERS[store] ? [DRIVERS[store]] : []);
});

test("while moving stores, new jobs go to D1 and the old store's delayed job still runs", async () => {
  const server = await serve({ configPath: "examples/moving-stores/wrangler.toml" });
  const worker = server.getWorker();
  const ask = async (path, init) => (await server.fetch(path, init)).json();
  // Left by the release before the move, whose consumer class now belongs to the new store.
  const old = createProducer({ store: durableStore((await worker.getEnv()).MILLRACE_STORE) });
  const left = await old.enqueue("shout", "old", { delay: 300 });
  const added = await ask("/", { method: "POST", body: "new" });
  expect(await ask("/unfinished")).toBe(1);
  await worker.scheduled({ cron: "* * * * *" });
  await eventually(async () => expect(await ask("/unfinished")).toBe(0));
  await eventually(async () =>
    expect(await Promise.all([left, added].map(({ id }) => ask(`/${id}`)))).toMatchObject([
      { result: "OLD" },
      { result: "NEW" },
    ]),
  );
  const { results } = await (await worker.getEnv()).DB.prepare(
    "SELECT id FROM millrace_jobs",
  ).all();
  expect(results).toEqual([{ id: added.id }]);
});
