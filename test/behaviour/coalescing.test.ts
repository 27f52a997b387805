import { defineJob, MillraceError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { range, world } from "../support/world.ts";

const plain = defineJob({ name: "plain", run() {} });
const checked = defineJob({ name: "checked", input: z.number(), run() {} });

function setUp({ refuse = () => undefined, ...options } = {}) {
  const [calls, wakes] = [[], []];
  const intercept = (operation, request, proceed) => {
    if (operation !== "enqueue") return proceed();
    calls.push([request.queue, request.jobs.length]);
    const error = refuse(request);
    return error ? Promise.reject(error) : proceed();
  };
  const wake = (queue) => void wakes.push(queue);
  return { calls, wakes, mill: world().intercepted(intercept, { wake, ...options }) };
}

test("enqueues made together share one call and one wake-up for each queue", async () => {
  const middleware = [{ enqueue: async (_, next) => await next() }];
  const { mill, calls, wakes } = setUp({ middleware });
  const [many, other, ...singles] = await Promise.all([
    mill.enqueueMany(checked, range(3)),
    mill.enqueue(plain, "other", { queue: "other" }),
    ...range(100).map((n) => mill.enqueue(n % 2 ? plain : checked, n)),
  ]);
  expect(Object.fromEntries(calls)).toEqual({ default: 103, other: 1 });
  expect([calls.length, wakes.sort()]).toEqual([2, ["default", "other"]]);
  const inputs = new Map(
    (await mill.list({ limit: 200 })).jobs.map(({ id, input }) => [id, input]),
  );
  expect([...many, other, ...singles].map(({ id }) => inputs.get(id))).toEqual([
    0,
    1,
    2,
    "other",
    ...range(100),
  ]);
});

test("an enqueue waits for no timer, and none made in a later turn joins it", async () => {
  const { mill, calls } = setUp();
  const later = new Promise((resolve) => setTimeout(resolve)).then(() => mill.enqueue(plain, 2));
  await Promise.all([mill.enqueue(plain, 1), later]);
  expect(calls).toEqual([
    ["default", 1],
    ["default", 1],
  ]);
});

test("a bad input or option fails only its own call", async () => {
  const { mill, calls } = setUp();
  const settled = await Promise.allSettled([
    mill.enqueue(checked, 1),
    mill.enqueue(checked, "two"),
    mill.enqueue(plain, 3n),
    mill.enqueueMany(checked, [4, "five"]),
    mill.enqueue(plain, 6, { delay: "soon" }),
    mill.enqueue(plain, 7),
  ]);
  expect(settled.map(({ value, reason }) => value?.created ?? reason.code)).toEqual([
    true,
    "invalid_input",
    "invalid_value",
    "invalid_input",
    "invalid_option",
    true,
  ]);
  expect([calls, (await mill.stats("default")).ready]).toEqual([[["default", 2]], 2]);
});

test("a job that the database refuses fails only its own call", async () => {
  const refuse = ({ jobs }) =>
    jobs.some(({ input }) => input === "2") &&
    new MillraceError("store_failed", "A trigger said no.");
  const { mill } = setUp({ refuse });
  const settled = await Promise.allSettled(range(4).map((n) => mill.enqueue(plain, n)));
  expect(settled.map(({ value, reason }) => value?.created ?? reason.code)).toEqual([
    true,
    true,
    "store_failed",
    true,
  ]);
  expect((await mill.list()).jobs.map(({ input }) => input)).toEqual([3, 1, 0]);
});

test("of enqueues with one key made together, the first makes the job", async () => {
  const { mill, calls } = setUp();
  const answers = await Promise.all(
    range(3).map((n) => mill.enqueue(plain, n, { idempotencyKey: "k" })),
  );
  expect(answers).toEqual([true, false, false].map((created) => ({ id: answers[0].id, created })));
  expect([calls.length, (await mill.get(answers[0].id)).input]).toEqual([1, 0]);
});

test("when a shared write fails midway, each caller learns what became of its own jobs", async () => {
  let count = 0;
  const refuse = () => ++count > 1 && new MillraceError("store_overloaded", "Too busy.");
  const { mill, calls } = setUp({ refuse });
  const [first, second, third] = await Promise.allSettled([
    mill.enqueue(plain, 0),
    mill.enqueueMany(plain, range(6000)),
    mill.enqueue(plain, 1),
  ]);
  expect(first.value.created).toBe(true);
  expect(second.reason.message).toMatch(`${calls[0][1] - 1} of 6000 jobs were stored`);
  expect(third.reason.message).toBe("Too busy.");
});
