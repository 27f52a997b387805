// Enqueues from separate requests, which arrive while a write is under way.
import { defineJob, MillraceError } from "millrace";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { emptyDatabase } from "#store";
import { systemClock } from "../../src/core/support/clock.ts";
import { nextTurn } from "../../src/core/support/next-turn.ts";
import { isOnWorkers } from "../../src/core/support/platform.ts";
import { LONGEST_WAIT } from "../../src/producer/group-commit.ts";
import { range, world } from "../support/world.ts";

const plain = defineJob({ name: "plain", run() {} });

/** The first write is held until `release()`, and the limit on waiting for it passes at `timeOut()`. */
async function behindOneWrite({
  refuse = () => undefined,
  open = emptyDatabase(),
  groupCommit,
} = {}) {
  const timers = [];
  const { setTimer } = systemClock;
  const spy = vi.spyOn(systemClock, "setTimer").mockImplementation((ms, callback) => {
    if (ms !== LONGEST_WAIT) return setTimer(ms, callback);
    timers.push(callback);
    return () => {};
  });
  onTestFinished(() => spy.mockRestore());
  const { promise: released, resolve: release } = Promise.withResolvers();
  const [calls, wakes] = [[], []];
  const intercept = async (operation, request, proceed) => {
    if (operation !== "enqueue") return proceed();
    if (calls.push(request.jobs.length) === 1) await released;
    const error = refuse(request, calls.length);
    return error ? Promise.reject(error) : proceed();
  };
  const mill = world(open).intercepted(intercept, {
    wake: (queue) => void wakes.push(queue),
    groupCommit,
  });
  await mill.migrate();
  const sent = [];
  const request = async (input, options) => {
    sent.push(mill.enqueue(plain, input, options).catch((error) => error));
    await nextTurn();
  };
  await request("first");
  const timeOut = () => timers.shift()();
  return { mill, calls, wakes, timers, sent, request, release, timeOut };
}

describe.runIf(!isOnWorkers())("on Node", () => {
  test("they share the next write and its wake-up, and a lone caller sets no timer", async () => {
    const { mill, calls, wakes, timers, sent, request, release } = await behindOneWrite();
    expect([calls, timers]).toEqual([[1], []]);
    for (const n of range(19)) await request(n);
    release();
    const answers = await Promise.all(sent);
    expect([calls, wakes.length]).toEqual([[1, 19], 2]);
    const jobs = await Promise.all(answers.map(({ id }) => mill.get(id)));
    expect(jobs.map(({ input }) => input)).toEqual(["first", ...range(19)]);
    await mill.enqueue(plain, "alone again");
    expect([calls, timers.length]).toEqual([[1, 19, 1], 1]);
  });

  test("after a shared write, those of one turn share the next, until a caller is alone again", async () => {
    const { mill, calls, sent, request, release } = await behindOneWrite();
    for (const n of range(2)) await request(n);
    release();
    await Promise.all(sent);
    const burst = () =>
      Promise.all(range(5).map((n) => nextTurn().then(() => mill.enqueue(plain, n))));
    await burst();
    expect(calls).toEqual([1, 2, 5]);
    await mill.enqueue(plain, "alone");
    await burst();
    expect(calls.slice(3, 5)).toEqual([1, 1]);
  });

  test("a job that the database refuses fails only its own call", async () => {
    const refuse = ({ jobs }) =>
      jobs.some(({ input }) => input === "1") && new MillraceError("store_failed", "No.");
    const { mill, sent, request, release } = await behindOneWrite({ refuse });
    for (const n of range(3)) await request(n);
    release();
    const answers = await Promise.all(sent);
    expect(answers.map(({ created, code }) => created ?? code)).toEqual([
      true,
      true,
      "store_failed",
      true,
    ]);
    expect((await mill.stats("default")).ready).toBe(3);
  });

  test("the write before them may fail, and they are still stored", async () => {
    const refuse = (_, call) => call === 1 && new MillraceError("store_overloaded", "Busy.");
    const { sent, request, release } = await behindOneWrite({ refuse });
    await request(1);
    release();
    expect(await Promise.all(sent)).toMatchObject([
      { code: "store_overloaded" },
      { created: true },
    ]);
  });

  test("they stop waiting for a write that is slow, whose late end disturbs no other", async () => {
    const { mill, calls, sent, request, release, timeOut } = await behindOneWrite();
    for (const n of range(2)) await request(n);
    timeOut();
    await Promise.all(sent.slice(1));
    await mill.enqueue(plain, "next");
    release();
    await sent[0];
    expect([calls, (await mill.stats("default")).ready]).toEqual([[1, 2, 1], 4]);
  });

  test("another queue's job, and a large call, do not wait", async () => {
    const { mill, calls, release } = await behindOneWrite();
    await mill.enqueue(plain, 1, { queue: "other" });
    await mill.enqueueMany(plain, range(101));
    expect(calls).toEqual([1, 1, 101]);
    release();
  });

  test("those with one key get one job, and each its own answer", async () => {
    const real = emptyDatabase();
    const open = (clock) => ({ ...real(clock), sharesEnqueues: "all" });
    const { mill, calls, sent, request, release } = await behindOneWrite({ open });
    await request(1, { unique: { key: "k", onConflict: "reject" } });
    await request(2, { unique: { key: "k", onConflict: "reject" } });
    await request(3, { unique: { key: "k" } });
    release();
    const [, made, rejected, kept] = await Promise.all(sent);
    expect([rejected.code, kept]).toEqual(["duplicate_job", { id: made.id, created: false }]);
    expect([calls, (await mill.get(made.id)).input]).toEqual([[1, 3], 1]);
  });

  test("close() waits for them", async () => {
    const open = emptyDatabase();
    const { mill, request, release } = await behindOneWrite({ open });
    await request(1);
    const closed = mill.close();
    release();
    await closed;
    expect((await world(open).mill().stats("default")).ready).toBe(2);
  });
});

test.each([
  ["a store that does not ask for it", { sharesEnqueues: undefined }, undefined],
  ["groupCommit: false", {}, false],
])("with %s, each request has its own call", async (_, members, groupCommit) => {
  const real = emptyDatabase();
  const open = (clock) => ({ ...real(clock), ...members });
  const { calls, sent, request, release } = await behindOneWrite({ open, groupCommit });
  for (const n of range(2)) await request(n);
  await Promise.all(sent.slice(1));
  expect(calls).toEqual([1, 1, 1]);
  release();
});

test.runIf(isOnWorkers())("on Workers, no request waits for another's write", async () => {
  const real = emptyDatabase();
  const open = (clock) => ({ ...real(clock), sharesEnqueues: "all" });
  const { calls, sent, request, release } = await behindOneWrite({ open });
  await request(1);
  await sent[1];
  expect(calls).toEqual([1, 1]);
  release();
});
