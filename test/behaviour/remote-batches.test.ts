// Settling many jobs in one call, claiming from several queues, and heartbeats.
import { createClient, createRouterTransport } from "@connectrpc/connect";
import { defineJob, defineRemoteJob, MillraceError } from "millrace";
import { createWorkerClient } from "millrace/client";
import { connectRoutes, QueueService } from "millrace/connect";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { remoteService } from "../support/remote-worker.ts";
import { failure, range } from "../support/world.ts";

const retry = { attempts: 2, base: "10s", jitter: 0 };
const resize = defineRemoteJob({ name: "resize", queue: "remote", retry, result: z.number() });
const other = defineRemoteJob({ name: "other", queue: "other" });
const local = defineJob({ name: "local", queue: "local", run() {} });
const error = { message: "No" };
const auth = {
  token: "owner",
  tokens: [{ token: "held", scopes: ["consume"], queues: ["remote"] }],
};

const service = (config) => remoteService({ jobs: [resize, other, local], ...config }, { auth });
const ack = ({ id, lease }, result = 1) => ({ id, lease, ack: { result } });
const fail = ({ id, lease }, more) => ({ id, lease, fail: { error, ...more } });
const briefly = (answers) => answers.map(({ state, error }) => state ?? error.code);

async function claimed(count, config) {
  const made = service(config);
  await made.mill.enqueueMany(resize, range(count));
  return { ...made, jobs: await made.worker.claim("remote", { limit: count }) };
}

test("a batch of acks and fails takes a few store calls, and so does its repeat", async () => {
  const onFailure = vi.fn();
  const { mill, worker, jobs, callsOf } = await claimed(60, { hooks: { onFailure } });
  const ways = [ack, fail, (job) => fail(job, { permanent: true })];
  const batch = jobs.map((job, index) => ways[index % 3](job));
  const settle = async () =>
    expect(await worker.settle(batch)).toEqual(
      jobs.map(({ id }, index) => ({ id, state: ["succeeded", "scheduled", "dead"][index % 3] })),
    );
  expect(await callsOf(settle)).toEqual(["list", "ack", "retry"]);
  expect(await callsOf(settle)).toEqual(["list", "states", "ack", "retry"]);
  expect(onFailure).toHaveBeenCalledTimes(40);
  expect(await mill.result(jobs[0].id)).toBe(1);
  expect((await mill.get(jobs[1].id)).errors).toHaveLength(1);
});

test("jobs that are scattered among other workers' are settled, and those are untouched", async () => {
  const { mill, worker, jobs, callsOf } = await claimed(60);
  const ours = jobs.filter((_, index) => index % 10 === 3);
  const calls = await callsOf(async () =>
    expect(briefly(await worker.settle(ours.map((job) => ack(job))))).toEqual(
      ours.map(() => "succeeded"),
    ),
  );
  expect(calls).toEqual(["list", "ack", "list", "ack"]);
  expect((await mill.list({ state: "running", limit: 100 })).jobs).toHaveLength(54);
});

test("the largest batch is settled across shards, and large inputs are read in pages", {
  tags: "slow",
}, async () => {
  const { mill, worker, callsOf } = service({ queues: { remote: { shards: 3 } } });
  await mill.enqueueMany(resize, range(991));
  await mill.enqueueMany(
    resize,
    range(9).map(() => "x".repeat(1_000_000)),
  );
  const jobs = [];
  for (const _ of range(12)) jobs.push(...(await worker.claim("remote", { limit: 1000, wait: 0 })));
  const calls = await callsOf(() => worker.settle(jobs.map((job) => ack(job))));
  expect(calls.length).toBeLessThanOrEqual(12);
  expect(await mill.stats()).toMatchObject([{ queue: "remote", succeeded: 1000, running: 0 }]);
});

test("one bad entry does not spoil the rest", async () => {
  const { mill, api, worker, jobs } = await claimed(6);
  await mill.enqueue(other);
  const [foreign] = await worker.claim("other");
  await mill.cancel(jobs[0].id);
  const entries = [
    [ack(jobs[0]), "cancelled"],
    [ack({ ...jobs[1], lease: "stale" }, 2), "lease_lost"],
    [ack(jobs[1]), "succeeded"],
    [fail(jobs[1]), "invalid_option"],
    [ack(jobs[2], "not a number"), "invalid_input"],
    [fail(jobs[3], { snooze: "soon" }), "invalid_option"],
    [{ ...ack(jobs[4]), ...fail(jobs[4]) }, "invalid_request"],
    [7, "invalid_request"],
    [ack({ id: "nonsense", lease: "x" }), "job_not_found"],
    [ack(foreign), "forbidden"],
    [fail(jobs[5]), "scheduled"],
  ];
  const headers = { Authorization: "Bearer held" };
  const body = { jobs: entries.map(([entry]) => entry) };
  const answers = (await api.call("POST /jobs/settle", body, { headers })).jobs;
  expect(briefly(answers)).toEqual(entries.map(([, answer]) => answer));
  expect(answers.map(({ id }) => id)).toEqual(body.jobs.map(({ id }) => id ?? null));
  expect(await mill.result(jobs[1].id)).toBe(1);
  const rest = [ack(jobs[2]), ack(jobs[3], new Map()), ack(jobs[4]), ack(foreign)];
  expect(briefly(await worker.settle(rest))).toEqual([
    "succeeded",
    "invalid_value",
    "succeeded",
    "succeeded",
  ]);
  expect((await api.call("POST /jobs/settle", { jobs: range(1001) })).status).toBe(400);
});

test("a fault in one queue's store call is the answer only for its jobs", async () => {
  const { mill, worker, jobs, hooks } = await claimed(2);
  await mill.enqueue(other);
  const batch = [...jobs, ...(await worker.claim("other"))].map((job) => ack(job));
  hooks.before = (operation, { queue }) => {
    if (operation === "ack" && queue === "remote") throw new MillraceError("store_failed", "Down");
  };
  expect(briefly(await worker.settle(batch))).toEqual([
    "store_failed",
    "store_failed",
    "succeeded",
  ]);
  hooks.before = undefined;
  expect(briefly(await worker.settle(batch))).toEqual(batch.map(() => "succeeded"));
});

test("the client sends again only those of a batch that met a passing fault", async () => {
  const { api, jobs } = await claimed(3);
  const sent = [];
  const fetch = async (url, init) => {
    const ids = JSON.parse(init.body).jobs.map(({ id }) => id);
    const answers = (await (await api.app.request(url, init)).json()).jobs;
    const error = { status: 503, code: "store_unavailable", detail: "Down" };
    if (sent.push(ids) === 1) answers[1] = { id: ids[1], error };
    return Response.json({ jobs: answers });
  };
  const worker = createWorkerClient({ url: "http://service", token: "owner", fetch });
  const answers = await worker.settle([ack(jobs[0]), ack(jobs[1]), ack(jobs[2], "not a number")]);
  expect(briefly(answers)).toEqual(["succeeded", "succeeded", "invalid_input"]);
  expect(sent).toEqual([jobs.map(({ id }) => id), [jobs[1].id]]);
});

test("a claim from several queues starves none, and gives each its own lease", async () => {
  const { mill, worker } = service({ queues: { other: { lease: "5m" } } });
  await mill.enqueueMany(resize, range(40));
  await mill.enqueueMany(other, range(40));
  const leases = new Map();
  for (let claims = 0; claims < 40 && leases.size < 2; claims++) {
    const [{ queue, leaseFor }] = await worker.claim(["remote", "other"], { wait: 0 });
    leases.set(queue, leaseFor);
  }
  expect(Object.fromEntries(leases)).toEqual({ remote: 30_000, other: 300_000 });
});

test.each([resize, other])("a long poll on several queues is woken by $queue", async (job) => {
  const { mill, worker, clock, calls } = service();
  const claiming = worker.claim(["remote", "other"], { wait: "1m" });
  const claims = () => calls.filter((each) => each === "claim").length;
  await vi.waitFor(() => expect(claims()).toBe(4), { timeout: 20_000, interval: 5 });
  await clock.advance(0);
  const { id } = await mill.enqueue(job, 1);
  expect(await claiming).toMatchObject([{ id, queue: job.queue }]);
});

test("a claim is refused whole for any queue that it may not take from", async () => {
  const { mill, worker, as, claim } = service();
  await mill.enqueue(resize, 1);
  for (const [client, queues, code] of [
    [as("held"), ["remote", "other"], "forbidden"],
    [worker, ["remote", "local"], "not_remote"],
    [worker, ["remote", "no good"], "invalid_option"],
    [worker, [], "invalid_option"],
    [worker, ["remote", ...range(10).map((each) => `q${each}`)], "invalid_option"],
  ])
    expect((await failure(client.claim(queues, { wait: 0 }))).code).toBe(code);
  expect(await claim()).toMatchObject({ lostLeases: 0 });
});

test("an idle Consume of several queues sends heartbeats, but only to a client that asks", async () => {
  const { mill, clock, calls } = service();
  const rpc = createClient(QueueService, createRouterTransport(connectRoutes({ mill, auth })));
  const leaving = new AbortController();
  onTestFinished(() => leaving.abort());
  const listen = (request) => {
    const seen = [];
    const options = { headers: { Authorization: "Bearer owner" }, signal: leaving.signal };
    void (async () => {
      for await (const { job } of rpc.consume(request, options)) seen.push(job?.queue ?? "beat");
    })().catch(() => {});
    return seen;
  };
  const soon = (check) => vi.waitFor(check, { timeout: 20_000, interval: 5 });
  const asking = listen({ queue: "remote", queues: ["other"], heartbeats: true, limit: 2 });
  const older = listen({ queue: "third" });
  await soon(() => expect(calls.filter((each) => each === "claim")).toHaveLength(6));
  await clock.advance("15s");
  await soon(() => expect(asking).toEqual(["beat"]));
  await mill.enqueue(other);
  await mill.enqueue("x", 1, { queue: "third" });
  await soon(() => expect([asking, older]).toEqual([["beat", "other"], ["third"]]));
  await mill.enqueue(resize, 1);
  await soon(() => expect(asking).toEqual(["beat", "other", "remote"]));
});
