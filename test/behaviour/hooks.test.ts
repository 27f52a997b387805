import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { failure, never, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });
const broken = defineJob({
  name: "broken",
  retry: { attempts: 2, base: 0 },
  run: () => Promise.reject(new Error("boom")),
});

test("middleware wraps enqueue and run, the first outermost", async () => {
  const trace = [];
  const around = (label) => async (_subject, next) => {
    trace.push(`${label} in`);
    await next();
    trace.push(`${label} out`);
  };
  const middleware = ["a", "b"].map((n) => ({
    enqueue: around(`enqueue ${n}`),
    run: around(`run ${n}`),
  }));
  const m = world().mill({ jobs: [echo], middleware });
  const { id } = await m.enqueue(echo, 7);
  await m.drain();
  const nested = (kind) => ["a in", "b in", "b out", "a out"].map((step) => `${kind} ${step}`);
  expect(trace).toEqual([...nested("enqueue"), ...nested("run")]);
  expect(await m.result(id)).toBe(7);
});

test("middleware can change a job on its way in, and its result on the way out", async () => {
  const m = world().mill({
    jobs: [echo],
    middleware: [
      {
        enqueue(jobs, next) {
          for (const job of jobs) job.options.meta = { tenant: `t${job.input}` };
          return next();
        },
        run: async ({ input, ctx }, next) => [ctx.meta.tenant, input, await next()],
      },
    ],
  });
  const options = {};
  const [, second] = await m.enqueueMany(echo, [1, 2], options);
  await m.drain();
  expect([await m.result(second.id), options]).toEqual([["t2", 2, 2], {}]);
});

test("enqueue middleware can refuse a job, but cannot drop one in silence", async () => {
  const { mill } = world();
  const refusing = mill({ middleware: [{ enqueue: () => Promise.reject(new Error("No.")) }] });
  await expect(refusing.enqueue(echo, 1)).rejects.toThrow("No.");
  await expect(mill({ middleware: [{ enqueue() {} }] }).enqueue(echo, 1)).rejects.toThrow(
    /did not call next/,
  );
  expect(await refusing.stats()).toEqual([]);
});

test("hooks see the start, each stored failure and the shutdown, in order", async () => {
  const events = [];
  const m = world().mill({
    jobs: [broken],
    env: "env",
    hooks: {
      onStart: ({ env }) => events.push(`start ${env}`),
      async onFailure({ id, attempt, error, willRetry }) {
        const { errors } = await m.get(id);
        events.push([attempt, error.message, willRetry, errors.length >= attempt]);
      },
      onShutdown: ({ env }) => events.push(`shutdown ${env}`),
    },
  });
  await m.enqueue(broken);
  await Promise.all([m.drain(), m.drain("other")]);
  expect(events).toEqual([
    "start env",
    [1, "boom", true, true],
    [2, "boom", false, true],
    "shutdown env",
  ]);
});

test("a failed onStart stops the drain before it claims", async () => {
  const m = world().mill({
    jobs: [echo],
    hooks: { onStart: () => Promise.reject(new Error("no db")) },
  });
  const { id } = await m.enqueue(echo, 1);
  expect(await failure(m.drain())).toMatchObject({
    code: "hook_failed",
    message: expect.stringMatching(/onStart.*no db/),
  });
  expect((await m.get(id)).state).toBe("ready");
});

test("hooks that throw or hang are reported and harm no job", async () => {
  const { mill, clock, logs } = world();
  const throws = () => Promise.reject(new Error("bad hook"));
  const m = mill({
    jobs: [broken, echo],
    hooks: { onFailure: never, onShutdown: throws, onError: throws },
  });
  await Promise.all([m.enqueue(broken), m.enqueue(echo, 1)]);
  const [report] = await Promise.all([m.drain(), clock.advance("11s")]);
  expect(report).toMatchObject({ succeeded: 1, retried: 1, dead: 1 });
  const reported = logs
    .filter((line) => line.code === "hook_failed")
    .map((line) => line.message.split(" ")[1]);
  expect(new Set(reported)).toEqual(new Set(["onFailure", "onShutdown", "onError"]));
});

test.each([
  ["does not await next()", (_job, next) => void next(), "boom"],
  ["catches the error and returns nothing", (_job, next) => next().catch(() => {}), "boom"],
  ["never calls next()", () => {}, "did not call next"],
])("run middleware that %s cannot turn a job into a success", async (_what, run, message) => {
  const m = world().mill({ jobs: [broken], middleware: [{ run }] });
  const { id } = await m.enqueue(broken);
  expect(await m.drain()).toMatchObject({ succeeded: 0, dead: 1 });
  expect((await m.get(id)).error.message).toContain(message);
});

test("logs keep an error passed in place of fields, and a failure's cause", async () => {
  const { mill, logs } = world();
  const error = new Error("fetch failed", { cause: new Error("refused") });
  const job = defineJob({
    name: "job",
    retry: { attempts: 1 },
    run(_input, { log }) {
      log.warn("Trouble", error);
      log.info("Note", "text");
      throw error;
    },
  });
  const m = mill({ jobs: [job] });
  await m.enqueue(job);
  await m.drain();
  const dead = { error: "fetch failed", cause: "refused", stack: expect.any(String) };
  expect(logs).toMatchObject([{ error }, { detail: "text" }, dead]);
});
