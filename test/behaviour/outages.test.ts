import { defineJob } from "millrace";
import { expect, test } from "vitest";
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
  const { mill } = world();
  const clients = range(10).map(() => mill());
  await Promise.all(
    clients.map((m, n) => (n % 2 ? m.migrate() : m.stats()).then(() => m.enqueue(echo, n))),
  );
  expect((await clients[0].stats("default")).ready).toBe(10);
});
