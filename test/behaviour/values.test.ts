import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, range, world } from "../support/world.ts";

const MEBIBYTE = 1_048_576;
const HUGE = "x".repeat(3_000_000);
const echo = defineJob({ name: "echo", run: (input) => input });

test("NUL and lone surrogates survive as input, result and error, beside a healthy job", async () => {
  const text = "a\u0000b \ud800";
  const throws = defineJob({
    name: "throws",
    retry: { attempts: 1 },
    run() {
      throw new Error(text);
    },
  });
  const returns = defineJob({ name: "returns", run: () => text });
  const m = world().mill({ jobs: [echo, throws, returns] });
  const carried = await m.enqueue(echo, { [text]: text });
  const [thrown, returned, healthy] = [
    await m.enqueue(throws),
    await m.enqueue(returns),
    await m.enqueue(echo, 1),
  ];
  expect(await m.drain()).toMatchObject({ succeeded: 3, dead: 1 });
  expect(await m.get(carried.id)).toMatchObject({
    input: { [text]: text },
    result: { [text]: text },
  });
  expect((await m.get(thrown.id)).error.message).toBe(text);
  expect([await m.result(returned.id), await m.result(healthy.id)]).toEqual([text, 1]);
});

test("an input of exactly 1 MiB runs, and one byte more or 3 MB is refused, naming the limit", async () => {
  const m = world().mill({ jobs: [echo] });
  const largest = "é".repeat(MEBIBYTE / 2 - 1);
  const { id } = await m.enqueue(echo, largest);
  await m.drain();
  expect((await m.result(id)) === largest).toBe(true);
  for (const input of [`${largest}x`, HUGE]) {
    const error = await failure(m.enqueue(echo, input));
    expect([error.code, error.message]).toEqual([
      "value_too_large",
      expect.stringContaining("1 MiB"),
    ]);
  }
});

test.each([
  ["of 3 MB", () => HUGE, /result is 3000002 bytes.*1 MiB/],
  ["with a BigInt", () => ({ total: 1n }), /result\.total is a BigInt/],
])("a result %s makes the job dead at once, with the reason", async (_what, run, reason) => {
  const job = defineJob({ name: "job", retry: { attempts: 5 }, run });
  const m = world().mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  expect(await m.runUntilIdle({ fastForward: true })).toMatchObject({ dead: 1, retried: 0 });
  expect(await m.get(id)).toMatchObject({
    state: "dead",
    attempt: 1,
    error: { message: expect.stringMatching(reason) },
  });
});

test("a 3 MB error is shortened", async () => {
  const job = defineJob({
    name: "job",
    retry: { attempts: 1 },
    run: () => Promise.reject(new Error(HUGE)),
  });
  const { mill, logs } = world();
  const m = mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  await m.drain();
  const { error } = await m.get(id);
  expect(error.message).toMatch(/^x{1000,}… \(shortened from 3000000 characters\)$/);
  expect(JSON.stringify([error, logs]).length).toBeLessThan(12_000);
});

test("a BigInt is refused, naming its field", async () => {
  const error = await failure(world().mill().enqueue(echo, { id: 1n }));
  expect([error.code, error.message]).toEqual([
    "invalid_value",
    expect.stringContaining("input.id"),
  ]);
});

test("every store reads back the same types and values", async () => {
  const m = world().mill({ jobs: [echo] });
  const date = new Date("2030-01-02T03:04:05.006Z");
  const given = [
    undefined,
    null,
    0,
    "",
    false,
    "007",
    1.5e300,
    { date, gone: undefined, z: [{ a: 1 }] },
  ];
  const stored = [...given.slice(0, -1), { date: date.toISOString(), z: [{ a: 1 }] }];
  const ids = (await m.enqueueMany(echo, given, { priority: -(2 ** 31) })).map((each) => each.id);
  await m.drain();
  const jobs = await Promise.all(ids.map((id) => m.get(id)));
  expect(jobs.map((job) => job.input)).toStrictEqual(stored);
  expect(jobs.map((job) => job.result)).toStrictEqual(stored);
  expect(jobs[0]).toMatchObject({ priority: -(2 ** 31), attempt: 1, enqueuedAt: expect.any(Date) });
});

test("a schema checks the stored form, and its transform is applied once", async () => {
  const strict = defineJob({ name: "strict", input: z.object({ at: z.date() }), run() {} });
  const reviving = defineJob({
    name: "reviving",
    input: z.object({ at: z.coerce.date(), n: z.number().transform((n) => n * 2) }),
    run: ({ at, n }) => [at.getUTCFullYear(), n],
  });
  const m = world().mill({ jobs: [reviving] });
  const at = new Date("2030-06-01T00:00:00Z");
  await expect(m.enqueue(strict, { at })).rejects.toThrow(/input\.at.*ISO string/);
  const { id } = await m.enqueue(reviving, { at, n: 2 });
  await m.drain();
  expect(await m.result(id)).toEqual([2030, 4]);
});

test("anything at all may be thrown", async () => {
  const cyclic = {};
  cyclic.self = cyclic;
  const hostile = new Proxy({}, { get: () => JSON.parse("{"), has: () => JSON.parse("{") });
  const thrown = [
    "text",
    undefined,
    { status: 503 },
    new Error("outer", { cause: new Error("inner") }),
    new AggregateError([new Error("one"), new Error("two")]),
    cyclic,
    hostile,
  ];
  const job = defineJob({
    name: "job",
    retry: { attempts: 1 },
    run(index) {
      throw thrown[index];
    },
  });
  const m = world().mill({ jobs: [job] });
  const all = await m.enqueueMany(job, range(thrown.length));
  expect((await m.drain()).dead).toBe(thrown.length);
  const errors = await Promise.all(all.map(async ({ id }) => (await m.get(id)).error));
  expect(errors).toMatchObject([
    { message: "text" },
    { message: "undefined" },
    { message: '{"status":503}' },
    { message: "outer", cause: "inner", stack: expect.stringContaining("outer") },
    { message: "one; two" },
    { message: expect.stringMatching(/cannot be shown/) },
    { message: expect.stringMatching(/cannot be shown/) },
  ]);
});

test("many large results go to the store in bounded calls", async () => {
  const large = defineJob({ name: "large", run: () => "r".repeat(900_000) });
  let largestCall = 0;
  const m = world().intercepted(
    (_operation, request, proceed) => {
      largestCall = Math.max(largestCall, JSON.stringify(request).length);
      return proceed();
    },
    { jobs: [large] },
  );
  await m.enqueueMany(large, range(40));
  expect((await m.drain()).succeeded).toBe(40);
  expect(largestCall).toBeLessThan(4_100_000);
});
