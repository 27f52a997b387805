import { defineJob, group, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { finished, workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

class CardDeclined extends Error {
  status = 402;
  isFinal = true;
  card = "4242";
}

const ONCE = { retry: { attempts: 1 } };
const reset = () => Object.assign(new Error("Reset"), { code: "ECONNRESET", errno: -104 });
const declined = () =>
  new CardDeclined("Declined", { cause: new TypeError("Fetch failed", { cause: reset() }) });
const decline = () => Promise.reject(declined());

const OWN = { name: "CardDeclined", message: "Declined", status: 402, isFinal: true };
const CAUSES = [
  { name: "TypeError", message: "Fetch failed" },
  { name: "Error", message: "Reset", code: "ECONNRESET", errno: -104 },
];
const STORED = { ...OWN, cause: "Fetch failed", causes: CAUSES };

async function storedFrom(thrown) {
  const job = workflow(() => Promise.reject(thrown), ONCE);
  const { error } = await finished(world().mill({ jobs: [job] }), job);
  const size = new TextEncoder().encode(JSON.stringify({ ...error, at: Number(error.at) })).length;
  expect(size).toBeLessThanOrEqual(8000);
  return error;
}

test("a job's error keeps its class, fields and causes, in result() and its dead letter too", async () => {
  const letters = [];
  const deadLetter = defineJob({ name: "mourn", run: (letter) => void letters.push(letter) });
  const job = workflow(decline, { ...ONCE, deadLetter });
  const mill = world().mill({ jobs: [job, deadLetter] });
  const { id, error } = await finished(mill, job);
  expect(error).toEqual({ ...STORED, attempt: 1, at: expect.any(Date), stack: expect.any(String) });
  expect([(await failure(mill.result(id))).cause, letters[0].error]).toMatchObject([
    STORED,
    STORED,
  ]);
});

test("so does a step's, on every replay, and that of a run which died of it and was undone", async () => {
  const seen = [];
  const job = workflow(async (ctx) => {
    await ctx.step("reserve", () => {}, { undo() {} });
    const error = await failure(ctx.step("charge", decline));
    seen.push(error.cause);
    throw error;
  }, ONCE);
  const mill = world().mill({ jobs: [job] });
  const { id, error } = await finished(mill, job);
  expect(seen).toMatchObject([STORED, STORED]);
  expect(error).toMatchObject({ name: "StepError", cause: "Declined", causes: [OWN, ...CAUSES] });
  expect((await mill.steps(id))[1].error).toMatchObject(STORED);
});

test("so does a child's, alone or collected", async () => {
  const child = defineJob({ name: "child", run: decline, ...ONCE });
  const job = workflow(async (ctx) => [
    (await failure(ctx.call("one", child))).cause,
    (await ctx.call("all", group([child], { onFailure: "collect-all" })))[0].reason,
  ]);
  const { result } = await finished(world().mill({ jobs: [job, child] }), job);
  expect(result).toEqual(range(2).map(() => ({ ...STORED, child: expect.any(String) })));
});

class NoSuchUser extends PermanentError {}
class BadShape extends TypeError {}
class Named extends Error {
  name = "Chosen";
}

test.each([
  ["NoSuchUser", new NoSuchUser()],
  ["BadShape", new BadShape()],
  ["Chosen", new (class Sub extends Named {})()],
  ["TypeError", Object.assign(new BadShape(), { name: "TypeError" })],
  ["AbortError", new DOMException("Stop", "AbortError")],
  ["Error", { status: 1 }],
])("error %# is named %s", async (name, thrown) => {
  expect((await storedFrom(thrown)).name).toBe(name);
});

test("fields that clash with ours, or that JSON cannot hold, are kept in another form", async () => {
  const fields = {
    attempt: 9,
    at: 5,
    step: 2,
    causes: 1,
    code: 7,
    ratio: Number.NaN,
    id: 2n ** 64n,
  };
  const thrown = Object.defineProperty(Object.assign(new Error("No"), fields), "broken", {
    enumerable: true,
    get: () => JSON.parse(""),
  });
  const { stack: _, at: __, ...error } = await storedFrom(thrown);
  expect(error).toEqual({
    ...{ attempt: 1, name: "Error", message: "No", code: "7" },
    ...{ _attempt: 9, _at: 5, _step: 2, _causes: 1, ratio: "NaN", id: "18446744073709551616" },
  });
});

test("the members of an AggregateError are causes, and a cycle is followed once", async () => {
  const all = new AggregateError([declined()], "All failed");
  all.errors.push(all, all, all, all);
  expect((await storedFrom(all)).causes).toEqual([OWN, ...CAUSES]);
});

test("a chain that is too long keeps its two ends, and one with no end is cut", async () => {
  const long = range(300).reduce((cause, n) => new Error(`${n} `.repeat(400), { cause }), reset());
  Object.assign(long, Object.fromEntries(range(5000).map((n) => [`field${n}`, n])));
  const { causes, omittedCauses, field0 } = await storedFrom(long);
  expect([causes[0].message, causes.at(-1), causes.length + omittedCauses, field0]).toEqual([
    expect.stringMatching(/^298 /),
    CAUSES[1],
    300,
    0,
  ]);
  const endless = () => Object.defineProperty(new Error("Again"), "cause", { get: endless });
  expect((await storedFrom(endless())).omittedCauses).toBeGreaterThan(0);
});
