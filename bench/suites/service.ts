import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { sqlite } from "../../adapters/sqlite/drivers/sqlite.ts";
import type { LeasedJob } from "../../src/engine/remote/claim.ts";
import { createMillrace } from "../../src/index.ts";
import { createApi } from "../../src/service/http/index.ts";
import { median, printTable, rounded, type Suite, spread } from "../support/report.ts";

const CALLERS = 20;
const JOB = { name: "noop", queue: "remote", input: 1 };

type Post = (path: string, body: object) => Promise<{ jobs: LeasedJob[] }>;

const CASES: Record<string, (post: Post, jobs: number) => Promise<void>> = {
  "A bare Hono route that calls enqueue": (post, jobs) => repeat(jobs, () => post("/bare", JOB)),
  "POST /jobs": (post, jobs) => repeat(jobs, () => post("/jobs", JOB)),
  "POST /jobs/bulk, 100 at a time": (post, jobs) =>
    repeat(jobs / 100, () => post("/jobs/bulk", { jobs: Array(100).fill(JOB) })),
  "Claiming 10 at a time, and an ack for each": (post, jobs) =>
    repeat(jobs / 10, async () => {
      const claimed = await post("/queues/remote/claim", { limit: 10, wait: 0 });
      if (claimed.jobs.length !== 10) throw new Error("A claim came back short.");
      await Promise.all(claimed.jobs.map(({ id, lease }) => post(`/jobs/${id}/ack`, { lease })));
    }),
};

export const service: Suite = async (plan) => {
  const jobs = Math.ceil(plan.jobs / 1000) * 100;
  const mill = createMillrace({ store: sqlite(":memory:"), remoteQueues: ["remote"] });
  const app = new Hono()
    .post("/bare", async (c) => {
      const { name, input, queue } = await c.req.json();
      return c.json(await mill.enqueue(name, input, { queue }));
    })
    .route("/", createApi({ mill, auth: { token: "bench" } }));
  const server = serve({
    fetch: app.fetch,
    hostname: "127.0.0.1",
    port: 0,
    overrideGlobalObjects: false,
  });
  await once(server, "listening");
  const post: Post = async (path, body) => {
    const { port } = server.address() as AddressInfo;
    const init = { method: "POST", headers: { Authorization: "Bearer bench" } };
    const reply = await fetch(`http://127.0.0.1:${port}${path}`, {
      ...init,
      body: JSON.stringify(body),
    });
    if (!reply.ok) throw new Error(await reply.text());
    return (await reply.json()) as { jobs: LeasedJob[] };
  };
  const results = Object.entries(CASES).map(([label, run]) => ({
    label,
    run,
    rates: [] as number[],
  }));
  for (let trial = 0; trial < plan.runs; trial++) {
    for (const { run, rates } of results) {
      const start = performance.now();
      await run(post, jobs);
      rates.push((jobs * 1000) / (performance.now() - start));
    }
  }
  (server as Server).closeAllConnections();
  server.close();
  await mill.close();
  const bare = median(results[0]?.rates ?? []);
  printTable(`The HTTP API on Node, with ${rounded(jobs)} jobs and ${CALLERS} callers`, [
    ["", "Jobs a second", "Over the bare route"],
    ...results.map(({ label, rates }) => [label, spread(rates), rounded(median(rates) / bare)]),
  ]);
  return [];
};

async function repeat(times: number, call: () => Promise<unknown>): Promise<void> {
  let left = times;
  const caller = async (): Promise<void> => {
    while (left-- > 0) await call();
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
}
