import { defineJob, defineRemoteJob, MillraceError, PermanentError, Snooze } from "millrace";
import { createApi } from "millrace/http";
import { expect, test } from "vitest";
import { finished, workflow } from "../support/workflows.ts";
import { aborted, failure, range, world } from "../support/world.ts";

const MINUTE = 60_000;
const NONE = { enqueued: 0, succeeded: 0, retried: 0, dead: 0, cancelled: 0 };
const echo = defineJob({ name: "echo", run: (n) => n });

async function activityOf(mill, queue = "default", window = undefined) {
  return (await mill.activity({ queue, window })).queues[0];
}

/** One queue's samples, by name and other labels. */
async function scraped(mill, queue = "default") {
  const lines = (await mill.metrics()).matchAll(/^millrace_(\w+)\{queue="([^"]*)",?(.*)\} (.+)$/gm);
  const own = [...lines].filter((line) => line[2] === queue);
  return Object.fromEntries(
    own.map(([, name, , labels, value]) => [`${name} ${labels}`.trim(), +value]),
  );
}

test("the counters tell every ending apart, and outlive the jobs", async () => {
  const { mill: open, clock } = world();
  let hasSnoozed = false;
  const job = defineJob({
    name: "job",
    retry: { attempts: 3 },
    async run(input, ctx) {
      if (input === "hopeless") throw new PermanentError("No");
      if (input === "failing" || (input === "flaky" && ctx.attempt === 1)) throw new Error("No");
      if (input === "sleepy") await ctx.sleep("nap", "1m");
      if (input !== "snoozing" || hasSnoozed) return;
      hasSnoozed = true;
      throw new Snooze("1m");
    },
  });
  const mill = open({ jobs: [job] });
  await mill.enqueueMany(job, ["hopeless", "failing", "flaky", "sleepy", "snoozing"]);
  for (const _ of range(2)) await mill.enqueue(job, "gone", { keepFor: 0, idempotencyKey: "k" });
  await mill.cancel((await mill.enqueue(job, "unwanted")).id);
  await mill.runUntilIdle({ fastForward: true });
  await clock.advance("100d");
  expect((await mill.sweep()).deleted).toBe(6);
  const totals = { enqueued: 7, succeeded: 4, retried: 3, dead: 2, cancelled: 1 };
  expect((await activityOf(mill)).totals).toEqual(totals);
  expect(await scraped(open())).toMatchObject({
    ...Object.fromEntries(Object.entries(totals).map(([name, n]) => [`jobs_${name}_total`, n])),
    'jobs state="succeeded"': 0,
    job_run_seconds_count: 11,
  });
});

test("a job that is handed back at shutdown, or loses its lease, is no retry", async () => {
  const { mill: open, clock, abandon } = world();
  const job = defineJob({ name: "job", run: (_, ctx) => aborted(ctx.signal) });
  const mill = open({ jobs: [job] });
  await mill.enqueue(job);
  const stop = new AbortController();
  const drained = mill.drain("default", { signal: stop.signal });
  await clock.advance(10);
  stop.abort();
  expect((await drained).handedBack).toBe(1);
  await abandon();
  await clock.advance("30s");
  expect((await scraped(mill)).overdue_leases).toBe(1);
  await mill.sweep();
  expect(await activityOf(mill)).toMatchObject({
    totals: { ...NONE, enqueued: 1 },
    overdueLeases: 0,
    lastSweepAt: new Date(clock.now()),
  });
});

test("scheduled runs and children count in their own queues", async () => {
  const { mill: open, clock } = world();
  const child = defineJob({ name: "child", queue: "children", run: () => 1 });
  const parent = workflow((ctx) => Promise.all(range(3).map((n) => ctx.call(`${n}`, child))));
  const mill = open({ jobs: [parent, child] });
  await mill.schedules.upsert({ name: "hourly", job: parent, every: "1h" });
  await clock.advance("1h");
  await mill.runUntilIdle();
  expect((await mill.activity()).queues).toMatchObject([
    { queue: "children", totals: { ...NONE, enqueued: 3, succeeded: 3 } },
    { queue: "default", totals: { ...NONE, enqueued: 1, succeeded: 1 } },
  ]);
});

test("a wait counts from when the job was due, and a run from when it began", async () => {
  const { mill: open, clock, sleep } = world();
  const job = defineJob({ name: "job", run: (ms) => sleep(ms) });
  const mill = open({ jobs: [job], queues: { default: { concurrency: 1 } } });
  await mill.enqueueMany(job, [1000, 3000], { delay: "1h" });
  await clock.advance("1h");
  await clock.advance(200);
  await mill.sweep();
  expect((await scraped(mill)).oldest_ready_age_seconds).toBe(0.2);
  await Promise.all([mill.drain(), clock.advance("4s")]);
  expect(await scraped(mill)).toMatchObject({
    oldest_ready_age_seconds: 0,
    'job_wait_seconds_bucket le="0.1"': 0,
    'job_wait_seconds_bucket le="0.25"': 1,
    'job_wait_seconds_bucket le="2.5"': 2,
    job_wait_seconds_sum: 1.4,
    'job_run_seconds_bucket le="0.5"': 0,
    'job_run_seconds_bucket le="1"': 1,
    'job_run_seconds_bucket le="+Inf"': 2,
    job_run_seconds_sum: 4,
    job_run_seconds_count: 2,
  });
});

test("a workflow's sleep is neither waiting nor running", async () => {
  const job = workflow((ctx) => ctx.sleep("long", "3d"));
  const mill = world().mill({ jobs: [job] });
  await finished(mill, job);
  const sums = { job_wait_seconds_sum: 0, job_run_seconds_sum: 0, job_wait_seconds_count: 2 };
  expect(await scraped(mill)).toMatchObject(sums);
});

test.each([
  ["reply", true],
  ["request", false],
])("claims that lose their %s count no job and no timing twice", async (_, isStored) => {
  const { intercepted, clock, sleep } = world();
  const job = defineJob({ name: "job", run: (n) => sleep(n * 10) });
  let [spoilt, timingsLost] = [0, 0];
  const mill = intercepted(
    async (operation, request, proceed) => {
      if (operation !== "claim" || request.acks.length === 0 || ++spoilt % 3 === 0)
        return proceed();
      const buckets = Object.entries(request.acks.at(-1).timings ?? {});
      if (isStored) await proceed();
      else for (const [name, runs] of buckets) if (/^run\d/.test(name)) timingsLost += runs;
      throw new MillraceError("store_unavailable", "Cut off.");
    },
    { jobs: [job] },
  );
  await mill.enqueueMany(job, range(30), (n) => ({ keepFor: n % 2 ? 0 : "1h" }));
  await Promise.all([mill.drain(), clock.advance("20s")]);
  const { jobs_succeeded_total, job_run_seconds_count } = await scraped(mill);
  expect([jobs_succeeded_total, job_run_seconds_count]).toEqual([30, 30 - timingsLost]);
  expect(spoilt).toBeGreaterThan(3);
});

test("points have no gaps, and each holds what happened in its step", async () => {
  const { mill: open, clock, sleep } = world();
  const job = defineJob({ name: "job", run: (ms) => sleep(ms) });
  const mill = open({ jobs: [job] });
  await clock.advance(12 * MINUTE - (clock.now() % (12 * MINUTE)));
  const start = clock.now();
  await mill.enqueueMany(job, [60, 70, 80, 400]);
  await clock.advance("2m");
  await Promise.all([mill.drain(), clock.advance("1m")]);
  const quiet = { ...NONE, wait: null, run: null };
  const timed = { wait: { p50: 180_000, p95: 288_000 }, run: { p50: 83.3, p95: 450 } };
  expect((await activityOf(mill, "default", "4m")).points).toEqual(
    [{ ...quiet, enqueued: 4 }, quiet, { ...NONE, succeeded: 4, ...timed }, quiet].map(
      (point, n) => ({ ...point, at: new Date(start + n * MINUTE) }),
    ),
  );

  expect((await activityOf(mill)).points).toHaveLength(60);
  await clock.advance("23h");
  await mill.sweep();
  const { now, step, queues } = await mill.activity({ window: "24h" });
  expect([now.getTime(), step, queues[0].points.length]).toEqual([clock.now(), 12 * MINUTE, 120]);
  expect(queues[0].points.filter(({ enqueued }) => enqueued > 0)).toEqual([
    { ...NONE, at: new Date(start), enqueued: 4, succeeded: 4, ...timed },
  ]);
});

test("a consumer shows for as long as its job runs, and a minute more", async () => {
  const { mill: open, clock, sleep } = world();
  const job = defineJob({ name: "job", run: () => sleep(3 * MINUTE) });
  const mill = open({ jobs: [job] });
  await mill.enqueue(job);
  const [lastClaimAt, drained] = [new Date(clock.now()), mill.drain()];
  await clock.advance("170s");
  expect(await activityOf(mill)).toMatchObject({ lastClaimAt, consumers: [{ kind: "drain" }] });
  expect((await scraped(mill))['consumers kind="drain"']).toBe(1);
  await Promise.all([drained, clock.advance("70s")]);
  await mill.drain();
  expect(await activityOf(mill)).toMatchObject({ lastClaimAt, consumers: [] });
});

test("a queue's shards are one queue, and their drains one consumer", async () => {
  const { mill: open, clock } = world();
  const mill = open({ jobs: [echo], queues: { default: { shards: 4 } } });
  const oldestReadyAt = new Date(clock.now());
  await mill.enqueue(echo, 0);
  await clock.advance("1s");
  await mill.enqueueMany(echo, range(39));
  expect((await mill.activity()).queues).toMatchObject([{ queue: "default", oldestReadyAt }]);
  await mill.drain();
  const { totals, consumers, points } = await activityOf(mill);
  expect(totals).toEqual({ ...NONE, enqueued: 40, succeeded: 40 });
  expect([consumers.length, points.at(-1).succeeded]).toEqual([1, 40]);
  expect(await scraped(mill)).toMatchObject({
    'jobs state="succeeded"': 40,
    job_wait_seconds_count: 40,
  });
  expect(await mill.metrics()).not.toContain("~");
});

test("remote workers count by name, with their outcomes and timings", async () => {
  const { mill: open, clock } = world();
  const job = defineRemoteJob({ name: "far", queue: "far" });
  const mill = open({ jobs: [job] });
  const tokens = [{ token: "t", name: "fleet", scopes: ["consume"] }];
  const api = createApi({ mill, auth: { tokens } });
  const post = async (path, body) => {
    const init = { method: "POST", headers: { Authorization: "Bearer t" } };
    return (await api.request(path, { ...init, body: JSON.stringify(body) })).json();
  };
  await mill.enqueueMany(job, range(2));
  await clock.advance("2s");
  const [first] = (await post("/queues/far/claim", { worker: "gpu 1" })).jobs;
  const [second] = (await post("/queues/far/claim", {})).jobs;
  expect((await post("/queues/far/claim", { worker: "" })).detail).toContain("worker");
  await clock.advance("20s");
  await post(`/jobs/${first.id}/extend`, { lease: first.lease, worker: "gpu 1" });
  for (const _ of range(2)) {
    await post(`/jobs/${first.id}/ack`, { lease: first.lease });
    await post(`/jobs/${second.id}/fail`, { lease: second.lease, error: { message: "No" } });
  }
  expect(await activityOf(mill, "far")).toMatchObject({
    totals: { ...NONE, enqueued: 2, succeeded: 1, retried: 1 },
    consumers: [
      { id: "fleet", kind: "remote", seenAt: new Date(clock.now() - 20_000) },
      { id: "gpu 1", kind: "remote", seenAt: new Date(clock.now()) },
    ],
  });
  expect(await scraped(mill, "far")).toMatchObject({
    job_wait_seconds_sum: 4,
    job_run_seconds_sum: 40,
  });
});

test("a queue that was never used reads as zeros, and bad options are named", async () => {
  const mill = world().mill({ jobs: [echo] });
  expect((await mill.activity()).queues).toEqual([]);
  expect(await activityOf(mill, "new")).toMatchObject({ totals: NONE, oldestReadyAt: null });
  expect((await scraped(mill)).jobs_enqueued_total).toBe(0);
  for (const options of [
    { window: "25h" },
    { window: 5 },
    { window: "soon" },
    { queue: "a b" },
    { span: 1 },
  ]) {
    const message = expect.stringContaining(Object.keys(options)[0]);
    expect(await failure(mill.activity(options))).toMatchObject({
      code: "invalid_option",
      message,
    });
  }
});
