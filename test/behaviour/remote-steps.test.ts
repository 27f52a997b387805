import { defineJob, defineRemoteJob, MillraceError } from "millrace";
import { expect, test } from "vitest";
import { MAX_STEPS } from "../../src/engine/journal/limits.ts";
import { exportAll, importAll } from "../support/moving.ts";
import { remoteService } from "../support/remote-worker.ts";
import { failure, range } from "../support/world.ts";

const order = defineRemoteJob({
  name: "order",
  queue: "remote",
  retry: { attempts: 2, base: "10s", jitter: 0 },
});
const HOUR = 3_600_000;
const error = { message: "No" };

async function started() {
  const service = remoteService({ jobs: [order] });
  const { mill, worker, claim } = service;
  const { id } = await mill.enqueue(order, 1, { tags: ["t"] });
  /** Claims the job again, and gives it with its steps. */
  const resume = async () => {
    const job = await claim();
    return { ...job, steps: await worker.loadSteps(job) };
  };
  const save = (job, name, result, count = 0) => worker.saveStep(job, { name, count, result });
  return { ...service, id, resume, save, job: await claim() };
}

const codeOf = async (promise) => (await failure(promise)).code;
const namesOf = (steps) => steps.map(({ name }) => name);

test("a run that is lost resumes from its saved steps, and its old worker can save no more", async () => {
  const { mill, worker, clock, id, job, resume, save, callsOf } = await started();
  expect(job.stepsCursor).toBe(null);
  expect(await callsOf(() => worker.loadSteps(job))).toEqual([]);
  await clock.advance("20s");
  await worker.saveStep(job, { name: "charge", count: 0, result: { id: 7 }, ranFor: "2s" });
  await save(job, "charge", "again", 1);
  expect((await save(job, "charge", "other")).result).toEqual({ id: 7 });
  // Each save renewed the lease.
  await clock.advance("20s");
  expect(await worker.claim("remote", { wait: 0 })).toEqual([]);
  await clock.advance("11s");
  const next = await resume();
  expect(next).toMatchObject({ id, attempt: 1, lostLeases: 1 });
  expect(next.steps).toMatchObject([
    { kind: "step", name: "charge", count: 0, state: "succeeded", result: { id: 7 } },
    { name: "charge", count: 1, result: "again" },
  ]);
  for (const call of [
    () => save(job, "late"),
    () => save(job, "charge"),
    () => worker.loadSteps({ ...job, stepsCursor: next.stepsCursor }),
    () => worker.sleep(job, { name: "nap", count: 0, duration: 0 }),
    () => worker.waitFor(job, { signal: "go", count: 0 }),
  ])
    expect(await codeOf(call())).toBe("lease_lost");
  await worker.ack(next);
  const steps = await mill.steps(id);
  expect(steps).toMatchObject([{ attempts: 1, result: { id: 7 } }, { result: "again" }]);
  expect(steps[0].finishedAt - steps[0].startedAt).toBe(2000);
});

test("a sleep's end is fixed the first time, and costs no attempt", async () => {
  const { mill, worker, clock, id, job, resume, claim } = await started();
  const nap = { name: "nap", count: 0, duration: "1h" };
  const until = new Date(clock.now() + HOUR);
  expect(await worker.sleep(job, nap)).toMatchObject({ state: "waiting", until });
  await clock.advance("1m");
  expect(await worker.sleep(job, nap)).toMatchObject({ state: "waiting", until });
  expect(await codeOf(worker.ack(job))).toBe("lease_lost");
  expect(await codeOf(worker.fail(job, { error }))).toBe("lease_lost");
  expect(await mill.steps(id)).toMatchObject([{ kind: "sleep", state: "waiting", until }]);
  await clock.advance(until - clock.now() - 1);
  expect([await claim(), (await mill.get(id)).state]).toEqual([undefined, "waiting"]);
  await clock.advance(1);
  const next = await resume();
  expect(next).toMatchObject({ attempt: 1, lostLeases: 0 });
  expect((await worker.sleep(next, nap)).state).toBe("succeeded");
  expect((await worker.sleep(next, { name: "past", count: 0, until })).state).toBe("succeeded");
  expect(await worker.ack(next)).toBe("succeeded");
});

test("a sleep goes by the store's clock", async () => {
  const { worker, clock, job, hooks } = await started();
  hooks.after = (operation, reply) =>
    operation === "claim" ? { ...reply, now: reply.now + 5000 } : reply;
  const { until } = await worker.sleep(job, { name: "nap", count: 0, duration: "1h" });
  expect(until - clock.now()).toBe(HOUR + 5000);
});

test("each signal is taken once and in order, and a replay gets the same", async () => {
  const { mill, api, worker, id, job, resume, claim } = await started();
  const wait = (held, count) => worker.waitFor(held, { signal: "paid", count });
  for (const value of [1, 2]) await mill.signal(id, "paid", value);
  for (const count of [0, 0, 1, 0])
    expect(await wait(job, count)).toMatchObject({ signal: "paid", result: count + 1 });
  expect(await wait(job, 2)).toMatchObject({ state: "waiting", until: null });
  expect(await claim()).toBeUndefined();
  await mill.signal(id, "other", "x");
  expect((await wait(await resume(), 2)).state).toBe("waiting");
  expect(await claim()).toBeUndefined();
  await mill.signalAll({ tag: "t" }, "paid", 3);
  const next = await resume();
  expect(next.steps.map(({ result }) => result)).toEqual([1, 2, null]);
  expect([next.attempt, (await wait(next, 2)).result]).toEqual([1, 3]);
  expect((await api.call(`GET /jobs/${id}/workflow`)).signals.count).toBe(1);
  expect(await worker.waitFor(next, { signal: ["paid", "other"], count: 0 })).toMatchObject({
    name: "paid | other",
    signal: "other",
    result: "x",
  });
  expect((await mill.steps(id)).at(-1).result).toEqual({ name: "other", value: "x" });
});

test.each(["save", "retry"])(
  "a signal that comes just before the %s is not slept through",
  async (at) => {
    const { mill, worker, id, job, resume, hooks } = await started();
    hooks.before = (operation) => operation === at && mill.signal(id, "go", 1);
    expect((await worker.waitFor(job, { signal: "go", count: 0 })).state).toBe("waiting");
    hooks.before = undefined;
    expect((await worker.waitFor(await resume(), { signal: "go", count: 0 })).result).toBe(1);
  },
);

test("two waits that race take different signals", async () => {
  const { mill, worker, id, job, hooks } = await started();
  for (const value of [1, 2]) await mill.signal(id, "go", value);
  let second: unknown;
  hooks.before = async (operation) => {
    if (operation !== "save") return;
    hooks.before = undefined;
    second = await worker.waitFor(job, { signal: "go", count: 1 });
  };
  expect((await worker.waitFor(job, { signal: "go", count: 0 })).result).toBe(2);
  expect(second).toMatchObject({ result: 1 });
  expect((await mill.steps(id)).map(({ result }) => result)).toEqual([1, 2]);
});

test("a signal after the timeout is left for the next wait, and one before it is taken however late", async () => {
  const { mill, worker, clock, id, job, resume } = await started();
  const wait = (held, count) => worker.waitFor(held, { signal: "go", count, timeout: "1h" });
  await wait(job, 0);
  await clock.advance("61m");
  await mill.signal(id, "go", "late");
  const next = await resume();
  expect(await wait(next, 0)).toMatchObject({ state: "succeeded", signal: null });
  expect((await wait(next, 1)).result).toBe("late");
  await wait(next, 2);
  await mill.signal(id, "go", "in time");
  await clock.advance("2h");
  expect((await wait(await resume(), 2)).result).toBe("in time");
});

test("a step has attempts of its own, and a repeated failure counts once", async () => {
  const { mill, worker, clock, id, job, resume, claim, hooks, save } = await started();
  const fail = (held, name, more) => worker.saveStep(held, { name, count: 0, error, ...more });
  // The first request is cut short after its save.
  hooks.before = (operation) => {
    if (operation === "retry") throw new MillraceError("store_failed", "Down");
  };
  await failure(fail(job, "flaky"));
  hooks.before = undefined;
  for (const _ of range(2))
    expect(await fail(job, "flaky")).toMatchObject({ state: "waiting", attempts: 1, error });
  await clock.advance("9s");
  expect(await claim()).toBeUndefined();
  await clock.advance("1s");
  const second = await resume();
  expect(await save(second, "flaky", 1)).toMatchObject({ attempts: 2, error: null });
  expect((await fail(second, "fatal", { permanent: true })).state).toBe("failed");
  await fail(second, "down", { retryAfter: 0 });
  const third = await resume();
  expect(await fail(third, "down")).toMatchObject({ state: "failed", attempts: 2 });
  expect((await save(third, "down", 1)).state).toBe("failed");
  expect(await mill.get(id)).toMatchObject({ state: "running", attempt: 1, errors: [] });
});

test("a retry runs again what the run died of, and replays the rest", async () => {
  const { mill, worker, id, job, resume, save } = await started();
  const fail = (held, name) => worker.saveStep(held, { name, count: 0, error, permanent: true });
  await fail(job, "caught");
  await save(job, "kept");
  await fail(job, "last");
  await worker.fail(job, { error, permanent: true });
  await mill.retry(id);
  const second = await resume();
  expect(namesOf(second.steps)).toEqual(["caught", "kept"]);
  const { key } = await fail(second, "last");
  const wait = await worker.waitFor(second, { signal: "go", count: 0, timeout: 0 });
  await save(second, "tidy");
  await worker.fail(second, { error, permanent: true, blame: [key, wait.key, "unknown"] });
  await mill.retry(id);
  const third = await resume();
  expect(namesOf(third.steps)).toEqual(["caught", "kept", "tidy"]);
  expect(await worker.loadSteps(third)).toEqual(third.steps);
});

test("a retry from a step forgets it and all after it, however long the journal", async () => {
  const { mill, worker, id, job, resume, save } = await started();
  for (const name of "abc") await save(job, name, name.repeat(name === "a" ? 50_000 : 1));
  await worker.ack(job);
  await mill.retry(id, { fromStep: "b" });
  const next = await resume();
  expect(namesOf(next.steps)).toEqual(["a"]);
  for (const name of "bc") expect((await save(next, name, "new")).result).toBe("new");
  expect((await mill.steps(id)).slice(1)).toMatchObject([{ result: "new" }, { result: "new" }]);
});

test.each([false, true])(
  "a cancel with undo: %s ends a run that is running or waiting",
  async (undo) => {
    const { mill, worker, id, job, save, claim, resume } = await started();
    await save(job, "a");
    await mill.cancel(id, { undo });
    expect(await codeOf(save(job, "b"))).toBe("cancelled");
    expect((await mill.get(id)).state).toBe("cancelled");
    await mill.retry(id);
    const next = await resume();
    expect(namesOf(next.steps)).toEqual(["a"]);
    await worker.waitFor(next, { signal: "go", count: 0 });
    await mill.cancel(id, { undo });
    if (undo) expect(await codeOf(worker.loadSteps(await claim()))).toBe("cancelled");
    expect([(await mill.get(id)).state, await claim()]).toEqual(["cancelled", undefined]);
  },
);

test("a job that is replaced starts again with no steps", async () => {
  const { mill, claim, save } = await started();
  const unique = { key: "k", onConflict: "replace" };
  await mill.enqueue(order, "old", { unique });
  const job = await claim();
  await save(job, "a");
  await mill.enqueue(order, "new", { unique });
  expect((await failure(save(job, "b"))).message).toMatch(/new input/);
  expect(await claim()).toMatchObject({ id: job.id, input: "new" });
  expect(await mill.steps(job.id)).toEqual([]);
});

test("a handler replays what a remote worker saved, and a worker what a handler did", async () => {
  const { mill, open, worker, clock, id, job, save, resume } = await started();
  await save(job, "a", "remote");
  await mill.signal(id, "go", "signal");
  await worker.waitFor(job, { signal: "go", count: 0 });
  await worker.sleep(job, { name: "nap", count: 0, duration: "1h" });
  await clock.advance("1h");
  const run = async (_, ctx) => {
    const seen = [await ctx.step("a", () => "local"), await ctx.waitFor("go")];
    await ctx.sleep("nap", "1h");
    await ctx.step("b", () => seen);
    await ctx.sleep("nap", "1h");
  };
  await open({ jobs: [defineJob({ name: "order", queue: "remote", run })] }).drain("remote");
  await clock.advance("1h");
  expect((await resume()).steps.slice(3)).toMatchObject([
    { name: "b", result: ["remote", "signal"] },
    { name: "nap", count: 1, state: "waiting" },
  ]);
});

test("a long run that a handler retried from a step keeps what a worker saves next", async () => {
  const { mill, open, worker, clock, id, job, save, resume } = await started();
  await save(job, "a", "x".repeat(50_000));
  await save(job, "b", "old");
  await worker.ack(job);
  await mill.retry(id, { fromStep: "b" });
  const run = (_, ctx) => ctx.sleep("nap", "1h");
  await open({ jobs: [defineJob({ name: "order", queue: "remote", run })] }).drain("remote");
  await clock.advance("1h");
  const next = await resume();
  for (const name of "bc") expect((await save(next, name, "new")).result).toBe("new");
  expect(namesOf(await worker.loadSteps(next))).toEqual(["a", "nap", "b", "c"]);
});

test("in a long run, a resumed step keeps its first outcome, or else its attempts and its place", async () => {
  const { mill, worker, id, job, save, resume } = await started();
  const large = "x".repeat(50_000);
  await save(job, "a", "first");
  await save(job, "b", large);
  await worker.saveStep(job, { name: "flaky", count: 0, error, retryAfter: 0 });
  const next = await resume();
  expect((await save(next, "a", "second")).result).toBe("first");
  await save(next, "beside", large);
  expect((await save(next, "flaky")).attempts).toBe(2);
  expect(namesOf(await mill.steps(id))).toEqual(["a", "b", "flaky", "beside"]);
});

test("a step's backoff holds if its failure was saved and the job was not suspended", async () => {
  const { mill, worker, clock, id, job, hooks, claim, resume } = await started();
  hooks.before = (operation) => {
    if (operation === "retry") throw new MillraceError("store_failed", "Down");
  };
  await failure(worker.saveStep(job, { name: "flaky", count: 0, error, retryAfter: "1h" }));
  hooks.before = undefined;
  await clock.advance("1m");
  expect(await failure(resume())).toMatchObject({
    code: "lease_lost",
    message: expect.stringMatching(/"flaky"/),
  });
  await clock.advance(59 * 60_000 - 1);
  expect([await claim(), (await mill.get(id)).state]).toEqual([undefined, "waiting"]);
  await clock.advance(1);
  expect(await resume()).toMatchObject({ attempt: 1, steps: [{ state: "waiting", attempts: 1 }] });
});

test("a job that is replaced before its load is not run from the top with its old input", async () => {
  const { mill, worker, clock, claim, save, job: other } = await started();
  await worker.ack(other);
  const unique = { key: "k", onConflict: "replace" };
  await mill.enqueue(order, "old", { unique });
  await save(await claim(), "charge");
  await clock.advance("31s");
  const job = await claim();
  const { id } = await mill.enqueue(order, "new", { unique });
  await mill.signal(id, "go");
  expect((await failure(worker.loadSteps(job))).message).toMatch(/new input/);
  const next = await claim();
  expect([next.input, await worker.loadSteps(next)]).toEqual(["new", []]);
});

test.each([1, 50_000])(
  "a ranFor that is too long changes nothing that a retry does, after a result of %d bytes",
  async (size) => {
    const { mill, worker, clock, id, job, save, resume } = await started();
    const slow = (held, name) => worker.saveStep(held, { name, count: 0, ranFor: "2s" });
    const nap = { name: "nap", count: 0, duration: "1h" };
    await save(job, "a", "x".repeat(size));
    await worker.sleep(job, nap);
    await clock.advance("1h");
    const second = await resume();
    await worker.sleep(second, nap);
    await slow(second, "b");
    await clock.advance("5s");
    await worker.saveStep(second, { name: "caught", count: 0, error, permanent: true, ranFor: 9 });
    await slow(second, "c");
    await worker.fail(second, { error, permanent: true });
    await mill.retry(id);
    const third = await resume();
    expect(namesOf(third.steps)).toEqual(["a", "nap", "b", "caught", "c"]);
    await worker.ack(third);
    await mill.retry(id, { fromStep: "b" });
    expect(namesOf((await resume()).steps)).toEqual(["a", "nap"]);
  },
);

test("a worker that skips the load is refused, if it would miss a cancel or a retry from a step", async () => {
  const { mill, worker, id, job, save, claim } = await started();
  const wait = (held) => worker.waitFor(held, { signal: "go", count: 0 });
  await save(job, "a", "old");
  await worker.ack(job);
  await mill.retry(id, { fromStep: "a" });
  const second = await claim();
  expect((await failure(save(second, "a", "new"))).message).toMatch(/stepsCursor/);
  await worker.loadSteps(second);
  expect((await save(second, "a", "new")).result).toBe("new");
  await wait(second);
  await mill.cancel(id, { undo: true });
  const third = await claim();
  expect((await failure(wait(third))).message).toMatch(/stepsCursor/);
  expect(await codeOf(worker.loadSteps(third))).toBe("cancelled");
});

test("a cancel that comes as a wait is being read is answered as one", async () => {
  const { mill, worker, id, job, save, hooks } = await started();
  await save(job, "a");
  hooks.before = (operation) => {
    if (operation !== "journal") return;
    hooks.before = undefined;
    return mill.cancel(id, { undo: true });
  };
  expect(await codeOf(worker.waitFor(job, { signal: "go", count: 0 }))).toBe("cancelled");
  expect((await mill.get(id)).state).toBe("cancelled");
});

test("a load that is not given the job's cursor is refused, and not taken for a first run", async () => {
  const { worker, job, save } = await started();
  await save(job, "a");
  const { message } = await failure(worker.loadSteps({ id: job.id, lease: job.lease }));
  expect(message).toMatch(/cursor/);
});

test("a save reads only the newest entries, and a load comes in pages", async () => {
  const { worker, clock, job, save, claim, hooks, callsOf } = await started();
  for (const count of range(3)) await save(job, "big", `${count}`.repeat(600_000), count);
  await save(job, "small");
  let read = 0;
  hooks.after = (operation, reply) => {
    if (operation === "journal") read += JSON.stringify(reply).length;
  };
  expect(await callsOf(() => save(job, "next"))).toEqual(["claim", "journal", "save"]);
  expect(await callsOf(() => save(job, "next"))).toEqual(["claim", "journal"]);
  expect(read).toBeLessThan(2000);
  await clock.advance("31s");
  const next = await claim();
  const calls = await callsOf(async () => {
    const steps = await worker.loadSteps(next);
    expect(steps.map(({ name, result }) => result?.[0] ?? name)).toEqual([
      ..."012",
      "small",
      "next",
    ]);
  });
  expect(calls.filter((each) => each === "claim")).toHaveLength(2);
});

test("a run dies at the limit of a journal's size", { tags: "slow" }, async () => {
  const { mill, id, job, save } = await started();
  const value = "x".repeat(1_000_000);
  for (const count of range(16)) await save(job, "big", value, count);
  expect(await codeOf(save(job, "big", value, 16))).toBe("workflow_too_large");
  expect(await mill.get(id)).toMatchObject({
    state: "dead",
    error: { code: "workflow_too_large" },
  });
});

test("steps that are saved at the same moment all count towards that limit", {
  tags: "slow",
}, async () => {
  const { mill, id, job, save, hooks } = await started();
  const value = "x".repeat(1_000_000);
  for (const count of range(8)) {
    // The second is saved between the first's read and its write.
    hooks.before = (operation) => {
      if (operation !== "save") return;
      hooks.before = undefined;
      return save(job, "second", value, count);
    };
    await save(job, "first", value, count);
  }
  expect(await codeOf(save(job, "last", value))).toBe("workflow_too_large");
  expect((await mill.get(id)).state).toBe("dead");
});

test("a run dies at the limit of steps", async () => {
  const { mill, id, job, save, hooks } = await started();
  await save(job, "a", "x".repeat(40_000));
  await save(job, "b");
  // As if it had saved all but one of them.
  hooks.after = (operation, reply) => {
    if (operation !== "journal") return;
    const [newest] = reply.entries;
    newest.body = newest.body.replace('"steps":2,', `"steps":${MAX_STEPS - 1},`);
  };
  await save(job, "c");
  expect((await failure(save(job, "d"))).message).toMatch(/limit of 25000 steps/);
  expect((await mill.get(id)).state).toBe("dead");
});

test("a bad request is refused, and leaves the worker its lease", async () => {
  const { mill, api, worker, id, job } = await started();
  for (const [action, body, detail] of [
    ["save", { name: "a" }, /count/],
    ["save", { name: "", count: 0 }, /name/],
    ["save", { name: "a", count: -1 }, /count/],
    ["save", { name: "a", count: 0, result: 1, error }, /not both/],
    ["save", { name: "a", count: 0, permanent: true }, /error.message/],
    ["save", { name: "a", count: 0, result: "x".repeat(2 ** 20) }, /result/],
    ["sleep", { name: "a", count: 0 }, /one of duration and until/],
    ["sleep", { name: "a", count: 0, duration: "soon" }, /duration/],
    ["wait", { signal: [], count: 0 }, /signal/],
    ["load", { cursor: "999999999.0" }, /cursor/],
  ]) {
    const answer = await api.call(`POST /jobs/${id}/steps/${action}`, {
      lease: job.lease,
      ...body,
    });
    expect([[400, 413].includes(answer.status), answer.detail]).toEqual([
      true,
      expect.stringMatching(detail),
    ]);
  }
  expect([await mill.steps(id), await worker.ack(job)]).toEqual([[], "succeeded"]);
});

test("a waiting run goes on after an export and an import", async () => {
  const { mill, worker, id, job, save } = await started();
  await save(job, "a", 1);
  await mill.signal(id, "go", "first");
  for (const count of [0, 1]) await worker.waitFor(job, { signal: "go", count });
  const other = remoteService({ jobs: [order] });
  await importAll(other.mill, await exportAll(mill));
  await other.mill.signal(id, "go", "second");
  const next = await other.claim();
  expect(await other.worker.loadSteps(next)).toMatchObject([
    { result: 1 },
    { result: "first" },
    {},
  ]);
  expect((await other.worker.waitFor(next, { signal: "go", count: 1 })).result).toBe("second");
});
