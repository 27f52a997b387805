import { defineJob, PermanentError, RetryAfterError, Snooze } from "millrace";
import { expect, test } from "vitest";
import { failure, range, world } from "../support/world.ts";

function failing(retry, makeError = (ctx) => new Error(`failure ${ctx.attempt}`)) {
  return defineJob({ name: "job", retry, run: (_input, ctx) => Promise.reject(makeError(ctx)) });
}

/** Runs a job until it is dead, and returns each wait between its attempts. */
async function waitsOf(job) {
  const { mill, clock, logs } = world();
  const m = mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  const waits = [];
  for (let report = await m.drain(); report.nextDueAt; report = await m.drain()) {
    waits.push(report.nextDueIn);
    await clock.advance(report.nextDueIn);
  }
  return { waits, job: await m.get(id), logs };
}

test("exponential backoff doubles up to its cap, and a dead job keeps each attempt's error", async () => {
  const { waits, job } = await waitsOf(failing({ attempts: 5, base: "1s", max: "5s", jitter: 0 }));
  expect(waits).toEqual([1000, 2000, 4000, 5000]);
  expect(job).toMatchObject({ state: "dead", attempt: 5, error: { message: "failure 5" } });
  expect(job.errors).toMatchObject(
    range(5).map((n) => ({ attempt: n + 1, message: `failure ${n + 1}` })),
  );
  expect(job.errors[1].at - job.errors[0].at).toBe(1000);
});

test("fixed backoff repeats its base, jittered by default", async () => {
  const { waits } = await waitsOf(failing({ attempts: 20, backoff: "fixed", base: "10s" }));
  expect(waits.filter((wait) => wait >= 8000 && wait <= 10_000)).toHaveLength(19);
  expect(new Set(waits).size).toBeGreaterThan(1);
});

test("a backoff function sees the attempt and the error, and is capped", async () => {
  const backoff = (attempt, error) => (error.message === "failure 2" ? Infinity : `${attempt}m`);
  const { waits } = await waitsOf(failing({ attempts: 4, backoff, max: "10m", jitter: 0 }));
  expect(waits).toEqual([60_000, 600_000, 180_000]);
});

test("a broken backoff function is reported, and the job is still retried", async () => {
  const { waits, logs } = await waitsOf(failing({ attempts: 2, backoff: () => "soon", jitter: 0 }));
  expect(waits).toEqual([1000]);
  expect(logs).toContainEqual(expect.objectContaining({ code: "hook_failed" }));
});

test("with a base of 1 s and a cap of 1 h, attempts 31, 64 and 1,100 wait within the cap", {
  tags: "slow",
}, async () => {
  const { waits, job } = await waitsOf(failing({ attempts: 1101, base: "1s", max: "1h" }));
  for (const attempt of [31, 64, 1100]) {
    expect(waits[attempt - 1]).toBeGreaterThanOrEqual(0.8 * 3_600_000);
    expect(waits[attempt - 1]).toBeLessThanOrEqual(3_600_000);
  }
  expect([job.errors.length, job.error.attempt]).toEqual([100, 1101]);
});

test("a PermanentError, or a subclass, ends the job at once", async () => {
  class NoSuchUser extends PermanentError {}
  const { waits, job } = await waitsOf(failing({ attempts: 5 }, () => new NoSuchUser("gone")));
  expect(waits).toEqual([]);
  expect(job).toMatchObject({
    state: "dead",
    attempt: 1,
    error: { message: "gone", code: "permanent" },
  });
});

test("a RetryAfterError sets the exact wait, past the cap, and costs an attempt", async () => {
  const { waits, job } = await waitsOf(
    failing({ attempts: 3, max: "1s" }, () => new RetryAfterError("2h")),
  );
  expect(waits).toEqual([7_200_000, 7_200_000]);
  expect(job).toMatchObject({ state: "dead", attempt: 3 });
});

test("50 snoozes and then a throw give the first retry's delay, with two attempts left", async () => {
  const attempts = [];
  const { waits, job } = await waitsOf(
    failing({ attempts: 3, base: "1s", jitter: 0 }, (ctx) =>
      attempts.push(ctx.attempt) <= 50 ? new Snooze("1m") : new Error("real"),
    ),
  );
  expect(waits).toEqual([...Array(50).fill(60_000), 1000, 2000]);
  expect(attempts).toEqual([...Array(51).fill(1), 2, 3]);
  expect(job.errors).toHaveLength(3);
});

test("retry() gives a dead job fresh attempts and keeps its errors", async () => {
  let isBroken = true;
  const job = defineJob({
    name: "job",
    retry: { attempts: 2 },
    run: (_input, ctx) => (isBroken ? Promise.reject(new Error("broken")) : ctx.attempt),
  });
  const m = world().mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  expect(await m.retry(id)).toBe(false);
  await m.runUntilIdle({ fastForward: true });
  expect(await failure(m.result(id))).toMatchObject({
    code: "job_failed",
    message: "broken",
    cause: { attempt: 2 },
  });
  isBroken = false;
  expect(await m.retry(id)).toBe(true);
  await m.drain();
  expect(await m.get(id)).toMatchObject({
    result: 1,
    error: null,
    errors: [{ attempt: 1 }, { attempt: 2 }],
  });
  expect([await m.retry(id), await m.retry("no-such-id")]).toEqual([false, false]);
});

test("a job this consumer does not know is put off and reported, then run by one that does", async () => {
  const { mill, clock } = world();
  const [known, added] = ["known", "added"].map((name) => defineJob({ name, run: () => name }));
  const errors = [];
  const old = mill({ jobs: [known], hooks: { onError: (error) => errors.push(error) } });
  const [{ id }] = await old.enqueueMany("added", range(30));
  await old.enqueue(known);
  const report = await old.drain();
  expect(report).toMatchObject({
    succeeded: 1,
    deferred: 30,
    dead: 0,
    unknownJobs: ["added"],
    nextDueIn: 5000,
  });
  expect(errors).toMatchObject([
    { code: "unknown_job", message: expect.stringMatching(/"added"/) },
  ]);
  expect(await old.get(id)).toMatchObject({
    state: "scheduled",
    attempt: 0,
    error: { code: "unknown_job" },
  });
  await clock.advance("1d");
  expect((await old.drain()).nextDueIn).toBe(3_600_000);
  await mill({ jobs: [known, added] }).runUntilIdle({ fastForward: true });
  expect(await old.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
});

test("a RetryAfterError reads both forms of the Retry-After header", () => {
  expect(new RetryAfterError("120").delay).toBe(120_000);
  expect(new RetryAfterError("Wed, 21 Oct 2015 07:28:00 GMT").delay).toBe(0);
  const inAnHour = new Date(Date.now() + 3_600_000);
  for (const when of [inAnHour, inAnHour.toUTCString()]) {
    expect(new RetryAfterError(when).delay / 3_600_000).toBeCloseTo(1, 1);
  }
});

test("a Snooze that is returned counts as thrown", async () => {
  const m = world().mill({ jobs: [defineJob({ name: "job", run: () => new Snooze("1m") })] });
  await m.enqueue("job");
  expect(await m.drain()).toMatchObject({ snoozed: 1, nextDueIn: 60_000 });
});
