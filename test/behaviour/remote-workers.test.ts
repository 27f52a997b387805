import { defineJob, defineRemoteJob } from "millrace";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { consume } from "../../src/engine/remote/consume.ts";
import { runtimeOf } from "../../src/mill.ts";
import { apiOf } from "../support/api.ts";
import { range, world } from "../support/world.ts";

const resize = defineRemoteJob({
  name: "resize",
  queue: "remote",
  retry: { attempts: 3, base: "10s", jitter: 0 },
});
const inputsOf = (jobs) => jobs.map(({ input }) => input);

function service(options = {}) {
  const { mill: open, intercepted, ...rest } = world();
  const calls = [];
  const config = { ...options, jobs: options.jobs ?? [resize] };
  const mill = intercepted((operation, _, proceed) => {
    calls.push(operation);
    return proceed();
  }, config);
  /** Starts a long poll, and resolves once it has found nothing. */
  const startWaiting = async (api, body, init) => {
    calls.length = 0;
    const claiming = api.claim({ wait: "1m", ...body }, init);
    await vi.waitFor(() => expect(calls).toContain("claim"), { timeout: 20_000, interval: 5 });
    await rest.clock.advance(0);
    return { claiming };
  };
  return { ...rest, mill, calls, api: apiOf(mill), startWaiting, other: () => open(config) };
}

test("a worker whose lease ran out can change nothing, and its successor is untouched", async () => {
  const { mill, api, clock } = service();
  const { id } = await mill.enqueue(resize, 1);
  const [first] = await api.claim({ leaseFor: "10s" });
  await clock.advance("9s");
  expect(await api.extend(first, { leaseFor: "10s" })).toEqual({ leaseFor: 10_000 });
  await clock.advance("9s");
  expect(await api.claim()).toEqual([]);
  await clock.advance("2s");
  const [second] = await api.claim();
  expect(second).toMatchObject({ id, attempt: 1, lostLeases: 1 });
  for (const write of [api.ack, api.fail, api.extend]) {
    expect(await write(first)).toMatchObject({ status: 409, code: "lease_lost" });
  }
  expect(await mill.get(id)).toMatchObject({ state: "running", errors: [] });
  await api.ack(second, { result: "done" });
  expect(await api.ack(first, { result: "late" })).toMatchObject({ code: "lease_lost" });
  expect(await mill.result(id)).toBe("done");
});

test("failures follow the job's retry policy, and repeating one counts it once", async () => {
  const failures = [];
  const { mill, api, clock } = service({ hooks: { onFailure: (each) => failures.push(each) } });
  const { id } = await mill.enqueue(resize, 1);
  for (const [attempt, state, wait] of [
    [1, "scheduled", 10_000],
    [2, "scheduled", 20_000],
    [3, "dead", 0],
  ]) {
    const [job] = await api.claim();
    expect(job.attempt).toBe(attempt);
    for (const _ of range(2)) expect(await api.fail(job)).toEqual({ id, state });
    await clock.advance(Math.max(0, wait - 1));
    expect(await api.claim()).toEqual([]);
    await clock.advance(1);
  }
  expect((await mill.get(id)).errors.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
  expect(failures.map(({ willRetry }) => willRetry)).toEqual([true, true, false]);
});

test("a repeated ack keeps the first result, and a failure after it is refused", async () => {
  const { mill, api } = service();
  const { id } = await mill.enqueue(resize, 1);
  const [job] = await api.claim();
  for (const result of [1, 2])
    expect(await api.ack(job, { result })).toEqual({ id, state: "succeeded" });
  expect(await api.fail(job)).toMatchObject({ code: "lease_lost" });
  expect(await mill.get(id)).toMatchObject({ state: "succeeded", result: 1 });
});

test("a snooze costs no attempt, retryAfter sets the wait, and permanent kills", async () => {
  const { mill, api, clock } = service();
  const { id } = await mill.enqueue(resize, 1);
  for (const failure of [{ snooze: "1h" }, { retryAfter: "1h" }]) {
    const [job] = await api.claim();
    expect(job.attempt).toBe(1);
    await api.fail(job, failure);
    expect((await mill.get(id)).runAt - clock.now()).toBe(3_600_000);
    await clock.advance("1h");
  }
  expect(await api.fail((await api.claim())[0], { permanent: true })).toEqual({
    id,
    state: "dead",
  });
  expect((await mill.get(id)).attempt).toBe(2);
});

test("a result that is refused leaves the worker its lease", async () => {
  const typed = defineRemoteJob({ name: "typed", queue: "remote", result: z.number() });
  const { mill, api } = service({ jobs: [typed] });
  await mill.enqueue(typed, 1);
  const [job] = await api.claim();
  expect((await api.ack(job, { result: "x".repeat(2 ** 20) })).status).toBe(413);
  expect(await api.ack(job, { result: "7" })).toMatchObject({
    status: 400,
    detail: expect.stringContaining("result"),
  });
  expect((await api.ack(job, { result: 7 })).state).toBe("succeeded");
});

test("limits, keys and rates hold across workers and services", async () => {
  const limits = { limit: 2, perKey: 1, rate: { limit: 3, per: "10s" } };
  const { mill, api, clock, other } = service({ queues: { remote: limits } });
  const elsewhere = apiOf(other());
  await mill.enqueueMany(resize, ["a1", "a2", "b1", "c1"], ([key]) => ({ key }));
  const first = await api.claim({ limit: 10 });
  expect(inputsOf(first)).toEqual(["a1", "b1"]);
  expect(await elsewhere.claim({ limit: 10 })).toEqual([]);
  for (const job of first) await elsewhere.ack(job);
  expect(await elsewhere.claim({ limit: 10 })).toHaveLength(1);
  expect(await api.claim()).toEqual([]);
  await clock.advance("10s");
  expect(await api.claim()).toHaveLength(1);
});

test("a worker is told that its job was cancelled or replaced", async () => {
  const { mill, api } = service();
  const unique = { key: "k", onConflict: "replace" };
  await mill.enqueue(resize, "cancelled");
  await mill.enqueue(resize, "old", { unique });
  const [cancelled, replaced] = await api.claim({ limit: 2 });
  await mill.cancel(cancelled.id);
  await mill.enqueue(resize, "new", { unique });
  for (const write of [api.extend, api.ack, api.fail])
    expect((await write(cancelled)).code).toBe("cancelled");
  expect((await api.ack(replaced)).detail).toMatch(/new input/);
  expect(inputsOf(await api.claim({ limit: 2 }))).toEqual(["new"]);
});

test("a job that kills its workers goes dead alone, and an expired one is never handed out", async () => {
  const { mill, api, clock } = service();
  const [poison] = await mill.enqueueMany(resize, range(6));
  const expired = await mill.enqueue(resize, "late", { expiresIn: "1s" });
  await clock.advance("1s");
  for (const _ of range(15)) {
    const jobs = await api.claim({ limit: 8 });
    expect(inputsOf(jobs)).not.toContain("late");
    if (jobs.some(({ id }) => id === poison.id)) await clock.advance("31s");
    else for (const job of jobs) await api.ack(job);
  }
  expect(await mill.stats("remote")).toMatchObject({ succeeded: 5, dead: 2 });
  expect((await mill.get(poison.id)).error.code).toBe("crashed");
  expect((await mill.get(expired.id)).error.code).toBe("expired");
});

test("a workflow gets a remote child's result, and a death makes a dead letter", async () => {
  const letters = [];
  const letter = defineJob({ name: "letter", run: (dead) => void letters.push(dead.input) });
  const parent = defineJob({ name: "parent", run: (n, ctx) => ctx.call("child", resize, n) });
  const { mill, api, other } = service({
    jobs: [resize, parent, letter],
    queues: { remote: { deadLetter: letter } },
  });
  const [good, bad] = await mill.enqueueMany(parent, [1, 2]);
  await other().runUntilIdle();
  for (const job of await api.claim({ limit: 2 })) {
    await (job.input === 1
      ? api.ack(job, { result: "small" })
      : api.fail(job, { permanent: true }));
  }
  await other().runUntilIdle();
  expect(await mill.result(good.id)).toBe("small");
  expect(await mill.get(bad.id)).toMatchObject({
    state: "dead",
    error: { message: expect.stringContaining("No") },
  });
  expect(letters).toEqual([2]);
});

test("a drain leaves a remote queue's jobs alone, and a claim finds those of every shard", async () => {
  const { mill, api } = service({ queues: { remote: { shards: 3 } } });
  for (const n of range(9)) await mill.enqueue(resize, n);
  await mill.drain("remote");
  const claimed = [];
  for (const _ of range(4)) claimed.push(...(await api.claim({ limit: 9 })));
  expect(inputsOf(claimed).sort()).toEqual(range(9));
  expect(claimed.every(({ attempt }) => attempt === 1)).toBe(true);
});

test("a long poll ends at an enqueue here, with the clock standing still", async () => {
  const { mill, api, startWaiting } = service();
  const { claiming } = await startWaiting(api);
  await mill.enqueue(resize, 1);
  expect(inputsOf(await claiming)).toEqual([1]);
});

test.each([
  ["a job from another process", (mill) => mill.enqueue(resize, 1), 500],
  ["a delayed job", (mill) => mill.enqueue(resize, 1, { delay: "3s" }), "3s"],
  [
    "a schedule's slot",
    (mill) => mill.schedules.upsert({ name: "s", job: "resize", input: 1, every: "5s" }),
    "6s",
  ],
])("a long poll finds %s", async (_, add, wait) => {
  const { api, clock, startWaiting, other } = service();
  const { claiming } = await startWaiting(api);
  await add(other());
  await clock.advance(wait);
  expect(inputsOf(await claiming)).toEqual([1]);
});

test("a long poll that runs out, or whose caller has left, takes nothing", async () => {
  const { mill, api, clock, startWaiting } = service();
  const patient = await startWaiting(api, { wait: "2s" });
  await clock.advance("2s");
  expect(await patient.claiming).toEqual([]);
  const leaving = new AbortController();
  const gone = await startWaiting(api, {}, { signal: leaving.signal });
  leaving.abort();
  const { id } = await mill.enqueue(resize, 1);
  expect(await gone.claiming).toEqual([]);
  expect(await mill.get(id)).toMatchObject({ state: "ready", lostLeases: 0 });
});

test("a request's id reaches the job and its logs", async () => {
  const noisy = defineJob({
    name: "noisy",
    run(_, { log }) {
      log.info("Working");
      throw new Error("No");
    },
  });
  const { mill, api, logs } = service({ jobs: [noisy] });
  await api.call("POST /jobs", { name: "noisy" }, { headers: { "X-Request-Id": "r-1" } });
  await mill.drain();
  expect(logs.map(({ requestId }) => requestId)).toEqual(["r-1", "r-1"]);
});

test("an integer that would be rounded is refused by name, in an input or a result", async () => {
  const { mill, api } = service();
  const post = (input) => api.call("POST /jobs", `{"name":"resize","input":${input}}`);
  expect((await post('{"id":9007199254740993}')).detail).toMatch(
    /^input\.id is a number too large/,
  );
  expect((await mill.list()).jobs).toEqual([]);
  await post('{"id":9007199254740991}');
  const [{ id, lease, input }] = await api.claim();
  expect(input).toEqual({ id: 9007199254740991 });
  const ack = `{"lease":"${lease}","result":[9007199254740993]}`;
  expect((await api.call(`POST /jobs/${id}/ack`, ack)).detail).toMatch(/^result\[0\] is a number/);
});

test("an extend lasts as long as the claim did, unless it says otherwise", async () => {
  const { mill, api } = service();
  await mill.enqueue(resize, 1);
  const [job] = await api.claim({ leaseFor: "10m" });
  expect(await api.extend(job)).toEqual({ leaseFor: 600_000 });
  expect((await api.extend({ ...job, lease: `${job.lease}0` })).code).toBe("lease_lost");
});

/** A stream, and the jobs that it has given. */
function streamOf(mill, options) {
  const leaving = new AbortController();
  onTestFinished(() => leaving.abort());
  const jobs = [];
  const ended = (async () => {
    for await (const job of consume(runtimeOf(mill), "remote", options, leaving.signal))
      jobs.push(job);
  })();
  return { jobs, ended };
}

test.each([1, 3])(
  "a stream of %i ends when its worker is silent, and the job survives",
  async (limit) => {
    const { mill, clock } = service();
    const { id } = await mill.enqueue(resize, 1);
    const { ended } = streamOf(mill, { limit, leaseFor: "2s" });
    await clock.advance("12s");
    await ended;
    expect((await mill.get(id)).state).toBe("ready");
  },
);

test("a long suspect has a stream to itself only for its turn", async () => {
  const { mill, clock, abandon } = service();
  await mill.enqueue(resize, "suspect");
  for (const _ of range(2)) await abandon({ queue: "remote", leaseFor: 0 });
  await mill.enqueue(resize, "other");
  const { jobs } = streamOf(mill, { limit: 4, leaseFor: "1h" });
  await clock.advance("9s");
  expect(inputsOf(jobs)).toEqual(["suspect"]);
  await clock.advance("2s");
  expect(inputsOf(jobs)).toEqual(["suspect", "other"]);
});

test("a stream stops making room for a suspect that has been cancelled", async () => {
  const { mill, clock, abandon } = service();
  const { id } = await mill.enqueue(resize, "suspect");
  for (const _ of range(2)) await abandon({ queue: "remote", leaseFor: 0 });
  await mill.enqueue(resize, "first", { priority: -1 });
  const { jobs } = streamOf(mill, { limit: 4, leaseFor: "1h" });
  await clock.advance("1s");
  await mill.cancel(id);
  await mill.enqueue(resize, "other");
  await clock.advance("2s");
  expect(inputsOf(jobs)).toEqual(["first", "other"]);
});

test("a stream waits for room to run a suspect alone, and a stale ack makes none", async () => {
  const { mill, api, clock, calls, abandon } = service();
  await mill.enqueue(resize, "suspect");
  for (const _ of range(2)) {
    await abandon({ queue: "remote" });
    await clock.advance("31s");
  }
  await mill.enqueue(resize, "first", { priority: -1, delay: 0 });
  const [first] = await api.claim({ leaseFor: "1s" });
  await api.fail(first, { snooze: 0 });
  await mill.reschedule((await mill.list()).jobs.at(-1).id, { delay: "1s" });
  const { jobs } = streamOf(mill, { limit: 4 });
  await clock.advance("2s");
  calls.length = 0;
  await api.ack(first);
  await clock.advance("3s");
  expect(inputsOf(jobs)).toEqual(["first"]);
  expect(calls.filter((call) => call === "claim").length).toBeLessThanOrEqual(3);
  await api.ack(jobs[0]);
  await clock.advance(0);
  expect(inputsOf(jobs)).toEqual(["first", "suspect"]);
});
