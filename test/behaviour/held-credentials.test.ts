// A service that defines no jobs, beside a consumer that defines them all.
import { defineJob } from "millrace";
import { createConnectApi } from "millrace/connect";
import { createDashboard } from "millrace/dashboard";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { world } from "../support/world.ts";

const HEADERS = { Authorization: "Bearer shop" };

function setUp({ queues = ["public"], service = {}, consumer = {}, place = world() } = {}) {
  const ran = [];
  const run = (_input, ctx) => void ran.push(ctx.name);
  const alarm = defineJob({ name: "alarm", queue: "internal", run });
  const payroll = defineJob({ name: "payroll", queue: "internal", deadLetter: alarm, run });
  const thumb = defineJob({
    name: "thumb",
    queue: "public",
    async run(input, ctx) {
      run(input, ctx);
      if (input === "pay") await ctx.call("pay", payroll, null, { meta: ctx.meta });
    },
  });
  const worker = place.mill({ jobs: [thumb, payroll, alarm], ...consumer });
  const mill = place.mill(service);
  const auth = { token: "owner", tokens: [{ token: "shop", scopes: ["admin"], queues }] };
  const { call } = apiOf(mill, { auth });
  return {
    ...place,
    ran,
    worker,
    mill,
    auth,
    asOwner: call,
    call: (line, body) => call(line, body, { headers: HEADERS }),
    async work() {
      for (const queue of ["public", "internal", "public", "public"]) {
        await worker.sweep();
        await worker.drain(queue);
      }
    },
  };
}

const queue = "public";
const schedule = ({ call }, job) => call("PUT /schedules/s", { job, queue, every: "1h" });
const WAYS = {
  "POST /jobs": ({ call }, name) => call("POST /jobs", { name, queue }),
  "a label of its own": ({ call }, name) =>
    call("POST /jobs", { name, queue, meta: { "millrace.heldTo": "public internal" } }),
  bulk: ({ call }, name) => call("POST /jobs/bulk", { jobs: [{ name, queue }] }),
  async "replacing the owner's job"({ call, asOwner }, name) {
    const job = { name, queue, unique: { key: "k", onConflict: "replace" } };
    await asOwner("POST /jobs", job);
    await call("POST /jobs", { ...job, input: 1 });
  },
  "a flow": ({ call }, job) => call("POST /flows", { queue, flow: { chain: [{ job, queue }] } }),
  "a map in a group": ({ call }, job) =>
    call("POST /flows", { queue, flow: { group: [{ map: { job, queue }, over: [1] }] } }),
  async "a schedule"(place, job) {
    await schedule(place, job);
    await place.clock.advance("1h");
  },
  async "running a schedule now"(place, job) {
    await schedule(place, job);
    await place.call("POST /schedules/s/run");
  },
  async "cancelling and retrying"({ call }, name) {
    const { id } = await call("POST /jobs", { name, queue });
    await call(`DELETE /jobs/${id}`);
    await call(`POST /jobs/${id}/retry`);
  },
  Connect: ({ mill, auth }, name) =>
    createConnectApi({ mill, auth }).request("/millrace.v1.QueueService/Enqueue", {
      method: "POST",
      headers: { ...HEADERS, "Content-Type": "application/json" },
      body: JSON.stringify({ jobs: [{ name, queue }] }),
    }),
  async "the dashboard"({ mill, auth }, name) {
    const app = createDashboard({ mill, auth });
    const post = (path, body, Cookie = "") =>
      app.request(path, {
        method: "POST",
        body,
        headers: { "Sec-Fetch-Site": "same-origin", Cookie },
      });
    const [session] = (await post("/sign-in", "token=shop")).headers.get("Set-Cookie").split(";");
    await post("/actions/enqueueJob", `name=${name}&queue=${queue}`, session);
  },
};

test.each(Object.keys(WAYS))(
  "by %s, held credentials get only their own queue's job run",
  async (way) => {
    const place = setUp();
    for (const name of ["payroll", "thumb"]) {
      await WAYS[way](place, name);
      await place.work();
    }
    expect(place.ran).toEqual(["thumb"]);
    const { jobs } = await place.mill.list({ name: "payroll" });
    expect(jobs[0]).toMatchObject({ state: "scheduled", attempt: 0, error: { code: "forbidden" } });
  },
);

test("it holds where the service defines other jobs, and where middleware replaces meta", async () => {
  const middleware = [
    {
      enqueue(jobs, next) {
        for (const { options } of jobs) options.meta = { tenant: "7" };
        return next();
      },
    },
  ];
  const jobs = [defineJob({ name: "other", queue: "third", run() {} })];
  const place = setUp({ service: { jobs, middleware }, consumer: { middleware } });
  for (const way of ["POST /jobs", "a flow"]) await WAYS[way](place, "payroll");
  await place.work();
  const { jobs: stored } = await place.mill.list({ name: "payroll" });
  expect(stored.map(({ meta, error }) => [meta, error.code])).toEqual(
    Array(2).fill([{ tenant: "7" }, "forbidden"]),
  );
  expect(place.ran).toEqual([]);
});

test("letting such a job expire does not start the other queue's dead-letter job", async () => {
  const { call, clock, work, ran, mill } = setUp();
  const { id } = await call("POST /jobs", { name: "payroll", queue, expiresIn: "1s" });
  await clock.advance("2s");
  await work();
  expect([(await mill.get(id)).state, ran]).toEqual(["dead", []]);
});

test("it holds after an export and an import", async () => {
  const from = setUp();
  await WAYS["POST /jobs"](from, "payroll");
  await schedule(from, "payroll");
  const to = setUp();
  for (let cursor = ""; cursor !== null; ) {
    const page = await from.asOwner(
      `GET /export${cursor && `?cursor=${encodeURIComponent(cursor)}`}`,
    );
    await to.asOwner("POST /import", { records: page.records });
    cursor = page.cursor;
  }
  await to.call("POST /schedules/s/run");
  await to.work();
  expect([(await to.mill.stats(queue)).scheduled, to.ran]).toEqual([2, []]);
});

test("a job still runs away from its own queue for the owner, and for credentials that have both", async () => {
  const { call, asOwner, mill, work, ran } = setUp({ queues: ["public", "internal"] });
  for (const send of [call, asOwner]) await send("POST /jobs", { name: "payroll", queue });
  await mill.enqueue("payroll", null, { queue });
  await work();
  expect(ran).toEqual(Array(3).fill("payroll"));
});

test("a job that the service defined still runs after a deploy has moved it to another queue", async () => {
  const before = defineJob({ name: "payroll", queue, run() {} });
  const { call, work, ran } = setUp({ service: { jobs: [before] } });
  await call("POST /jobs", { name: "payroll" });
  await work();
  expect(ran).toEqual(["payroll"]);
});

test("a handler that passes its meta on does not hold its children to the caller's queues", async () => {
  const { call, work, ran } = setUp();
  await call("POST /jobs", { name: "thumb", queue, input: "pay" });
  await work();
  expect(ran).toContain("payroll");
});
