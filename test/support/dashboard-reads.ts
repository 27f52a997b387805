import { defineJob, PermanentError } from "millrace";
import { createDashboard } from "millrace/dashboard";
import { expect } from "vitest";
import { range, world } from "./world.ts";

const echo = defineJob({ name: "echo", keepFor: "7d", run: (n) => n });
const doomed = defineJob({ name: "doomed", run: () => Promise.reject(new PermanentError("No")) });
const parent = defineJob({
  name: "parent",
  async run(_input, ctx) {
    for (const n of range(30)) await ctx.step(`step ${n}`, () => n);
    await ctx.call("children", { map: { job: "echo" }, over: range(60) });
    await ctx.waitFor("approval");
  },
});

/** 10,000 finished jobs, a backlog of 10,000, dead jobs, 40 more queues, and an hour of history. */
async function fill({ mill, clock }) {
  await mill.enqueueMany(doomed, range(300), { queue: "failing" });
  await mill.drain("failing");
  for (const n of range(40)) {
    await mill.enqueueMany(echo, range(5), { queue: `q${n}` });
    await mill.schedules.upsert({ name: `s${n}`, job: echo, queue: `q${n}`, every: "1w" });
  }
  for (const _ of range(50)) {
    await mill.enqueueMany(echo, range(200));
    await mill.drain("default");
    await clock.advance("1m");
  }
  const { id } = await mill.enqueue(parent);
  await mill.drain("default");
  await mill.enqueueMany(echo, range(10_000), (n) => ({ queue: "backlog", key: `k${n % 150}` }));
  return id;
}

/**
 * Each page says how many rows it read, and its script paces the refreshes by that. This holds the
 * figure to `takeRowsRead`, which gives what the platform has billed since it was last called.
 */
export async function checkPages(openStore, takeRowsRead) {
  const place = world(openStore);
  const mill = place.mill({ jobs: [echo, doomed, parent] });
  const id = await fill({ ...place, mill });
  const held = { token: "held", scopes: ["read"], queues: ["failing"] };
  const app = createDashboard({ mill, auth: { token: "owner", tokens: [held] } });
  const signIn = async (token) => {
    const form = {
      method: "POST",
      body: `token=${token}`,
      headers: { "Sec-Fetch-Site": "same-origin" },
    };
    return (await app.request("/sign-in", form)).headers.get("Set-Cookie").split(";")[0];
  };
  const routes = app.routes.filter(
    ({ method, path }) => method === "GET" && !/assets|sign-in|\*/.test(path),
  );
  const pages = [
    ...new Set(routes.map(({ path }) => path.replace(/:\w+_id/, id).replace(/:\w+/, "default"))),
    ...["/?window=24h", "/queues/backlog", "/queues/failing", "/schedules?queue=q9"],
    ...[
      "queue=default",
      "queue=q7",
      "queue=backlog",
      "name=doomed",
      "tag=none",
      "within=15m",
      "search=nothing",
    ].map((each) => `/jobs?${each}`),
    ...["succeeded", "ready", "dead", "running"].map((state) => `/jobs?state=${state}`),
    "/dead?search=nothing",
  ];
  const measured = [];
  for (const [token, paths] of Object.entries({
    owner: pages,
    held: ["/", "/jobs", "/dead", "/schedules"],
  })) {
    const headers = { Cookie: await signIn(token) };
    for (const path of paths) {
      await takeRowsRead();
      const response = await app.request(path, { headers });
      const [, refresh, said] =
        /data-refresh="(\d*)" data-rows="(\d+)"/.exec(await response.text()) ?? [];
      const read = await takeRowsRead();
      expect(response.status, path).toBe(200);
      measured.push(`${token} ${path}: ${read}`);
      if (!refresh) continue;
      expect(read, path).toBeGreaterThan(0);
      expect(read, path).toBeLessThanOrEqual(Number(said));
      // Only a filter may have to pass over the jobs.
      expect(Number(said), path).toBeLessThan(/jobs\?|held/.test(token + path) ? 100_000 : 10_000);
    }
  }
  console.log(`Rows read:\n${measured.join("\n")}`);
}
