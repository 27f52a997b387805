import { defineJob, MillraceError } from "millrace";
import { expect, test } from "vitest";
import { newDatabase } from "#store";
import { failure, never, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });

test("the store rejects every call for 5 s while 8 jobs finish: reported, and nothing is lost", async () => {
  const { intercepted, clock, sleep } = world();
  const runs = [];
  const errors = [];
  const job = defineJob({ name: "job", run: (n) => runs.push(n) && sleep(1000) });
  let isDown = false;
  const m = intercepted(
    (_op, _request, go) => (isDown ? Promise.reject(new Error("down")) : go()),
    {
      jobs: [job],
      queues: { default: { concurrency: 8, lease: "2s" } },
      hooks: { onError: (error) => errors.push(error) },
    },
  );
  await m.enqueueMany(job, range(12));
  const drained = m.drain();
  await clock.advance(0);
  isDown = true;
  await clock.advance("5s");
  isDown = false;
  await clock.advance("3s");
  expect(await drained).toMatchObject({ succeeded: 12, lost: 0 });
  expect(runs).toEqual(range(12));
  expect(errors[0]).toMatchObject({ code: "store_unavailable", cause: { message: "down" } });
});

const FAULTS = { "drops the reply": () => Promise.reject(new Error("dropped")), hangs: never };

test.each(Object.keys(FAULTS).flatMap((fault) => range(4).map((call) => [fault, call])))(
  "the store commits, then %s, on call %i: each job runs once",
  async (fault, faultyCall) => {
    const { intercepted, clock } = world();
    const runs = [];
    let calls = 0;
    const job = defineJob({ name: "job", run: (n) => runs.push(n) });
    const m = intercepted(
      async (_operation, _request, proceed) => {
        const reply = await proceed();
        return calls++ === faultyCall ? FAULTS[fault]() : reply;
      },
      { jobs: [job] },
    );
    const [enqueued] = await Promise.all([m.enqueueMany(job, range(15)), clock.advance("11s")]);
    const [report] = await Promise.all([m.drain(), clock.advance("11s")]);
    expect(calls).toBeGreaterThan(faultyCall + 1);
    expect(enqueued.filter((each) => each.created)).toHaveLength(15);
    expect([report.succeeded, runs]).toEqual([15, range(15)]);
    expect(await m.stats("default")).toMatchObject({ succeeded: 15, running: 0, ready: 0 });
  },
);

test("with the store down for good, calls end with a clear error after a few tries", async () => {
  const { intercepted, clock } = world();
  let calls = 0;
  const m = intercepted(() => ++calls && Promise.reject(new Error("refused")), { jobs: [echo] });
  const pending = [m.enqueue(echo, 1), m.drain()].map(failure);
  await clock.advance("5s");
  expect(await Promise.all(pending)).toMatchObject(
    Array(2).fill({ code: "store_unavailable", message: expect.stringMatching(/refused/) }),
  );
  expect(calls).toBe(10);
});

test("a drain that cannot store its outcomes gives up in the end, and the job runs again", async () => {
  const { intercepted, mill, clock } = world();
  let calls = 0;
  const m = intercepted(
    (_op, _request, go) => (++calls > 1 ? Promise.reject(new Error("down")) : go()),
    {
      jobs: [echo],
    },
  );
  const other = mill({ jobs: [echo] });
  const { id } = await other.enqueue(echo, 1);
  const [error] = await Promise.all([failure(m.drain()), clock.advance("32s")]);
  expect(error.code).toBe("store_unavailable");
  await other.drain();
  expect(await other.get(id)).toMatchObject({ state: "succeeded", lostLeases: 1 });
});

test("10 clients start on an empty database at once", async () => {
  const { mill } = world(newDatabase());
  const clients = range(10).map(() => mill());
  await Promise.all(
    clients.map((m, n) => (n % 2 ? m.migrate() : m.stats()).then(() => m.enqueue(echo, n))),
  );
  expect((await clients[0].stats("default")).ready).toBe(10);
});

test("an outcome that comes late in an outage is still offered for a whole lease", async () => {
  const { intercepted, clock, sleep } = world();
  const job = defineJob({ name: "job", run: () => sleep(60_000) });
  let isDown = false;
  const m = intercepted(
    (_op, _request, go) => (isDown ? Promise.reject(new Error("down")) : go()),
    { jobs: [job] },
  );
  await m.enqueue(job);
  const drained = m.drain();
  await clock.advance("1s");
  isDown = true;
  await clock.advance("80s");
  isDown = false;
  await clock.advance("2s");
  expect((await drained).succeeded).toBe(1);
});

test.each([
  ["its host's limit", () => ({ hostLimit: "30s" })],
  ["a shutdown", (signal) => ({ signal })],
])("an outage does not keep a drain with a long lease much past %s", async (_what, options) => {
  const { intercepted, mill, clock } = world();
  let calls = 0;
  const m = intercepted(
    (_op, _request, go) => (++calls > 1 ? Promise.reject(new Error("down")) : go()),
    {
      jobs: [echo],
      queues: { default: { lease: "1h" } },
    },
  );
  await mill().enqueue(echo, 1);
  const stop = new AbortController();
  const drained = failure(m.drain("default", options(stop.signal)));
  await clock.advance(0);
  stop.abort();
  await clock.advance("32s");
  expect((await drained).code).toBe("store_unavailable");
});

test("outcomes are still counted when their reply is lost and the job is gone or claimed again", async () => {
  const { intercepted, clock } = world();
  const failures = [];
  const job = defineJob({
    name: "job",
    keepFor: 0,
    retry: { base: 0 },
    run: (fails, ctx) => (fails && ctx.attempt === 1 ? Promise.reject(new Error("once")) : null),
  });
  const dropped = new Set();
  const m = intercepted(
    async (operation, request, proceed) => {
      const reply = await proceed();
      if (operation !== "claim" || dropped.has(request.lease)) return reply;
      dropped.add(request.lease);
      throw new Error("dropped");
    },
    { jobs: [job], hooks: { onFailure: (each) => failures.push(each) } },
  );
  await m.enqueueMany(job, [false, true]);
  const [report] = await Promise.all([m.drain(), clock.advance("2s")]);
  expect([report, failures.length]).toMatchObject([{ succeeded: 2, retried: 1, lost: 0 }, 1]);
});

test("a fault that is beyond retrying, once, strands no job that was claimed ahead", async () => {
  const { intercepted, clock } = world();
  // The first that is sent while jobs are still buffered.
  const faultyClaim = 4;
  let claims = 0;
  const m = intercepted(
    (operation, _request, proceed) => {
      if (operation !== "claim" || ++claims !== faultyClaim) return proceed();
      throw new MillraceError("schema_outdated", "Migrating.");
    },
    { jobs: [echo] },
  );
  await m.enqueueMany(echo, range(3000));
  const [report] = await Promise.all([m.drain(), clock.advance("1s")]);
  expect(claims).toBeGreaterThan(faultyClaim);
  expect(report.succeeded).toBe(3000);
});
