import { createDrainHandler, defineJob } from "millrace";
import { expect, test } from "vitest";
import { range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });
const mail = defineJob({ name: "mail", queue: "emails", keepFor: "1h", run: (n) => n });
const jobs = [echo, mail];

async function ask(handler, { query = "", token = "right", method = "GET" } = {}) {
  const headers = token === null ? {} : { Authorization: `Bearer ${token}` };
  const response = await handler(
    new Request(`http://localhost/drain${query}`, { method, headers }),
  );
  return { status: response.status, ...(await response.json()) };
}

test("a request drains every queue, recovers abandoned jobs and deletes old ones", async () => {
  const { mill, clock, abandon } = world();
  const m = mill({ jobs });
  const handler = createDrainHandler({ mill: m, token: "right\n" });
  await m.enqueue(echo, "abandoned");
  await abandon();
  await m.enqueueMany(mail, range(3));
  expect(await ask(handler)).toMatchObject({
    status: 200,
    queues: { default: { succeeded: 0, nextDueIn: 30_000 }, emails: { succeeded: 3 } },
    errors: [],
  });
  await clock.advance("1h");
  expect(await ask(handler, { method: "POST" })).toMatchObject({
    queues: { default: { succeeded: 1 } },
    sweep: { deleted: 3 },
  });
});

test("a job that the sweep finds after the drain has ended runs in the same request", async () => {
  const { mill, intercepted } = world();
  const drained = Promise.withResolvers();
  const onShutdown = () => {
    void mill().enqueue(echo, 1, { idempotencyKey: "once" }).then(drained.resolve);
  };
  const m = intercepted(
    async (operation, _request, go) => {
      if (operation === "sweep") await drained.promise;
      return go();
    },
    { jobs: [echo], hooks: { onShutdown } },
  );
  await m.enqueue(echo);
  expect(await ask(createDrainHandler({ mill: m, token: "right" }))).toMatchObject({
    queues: { default: { succeeded: 2 } },
  });
});

test("?queue= drains only that queue, within the budget", async () => {
  const m = world().mill({ jobs });
  const handler = createDrainHandler({ mill: m, token: "right", drain: { maxJobs: 2 } });
  await m.enqueue(echo);
  await m.enqueueMany(mail, range(3));
  const answer = await ask(handler, { query: "?queue=emails" });
  expect(answer).toMatchObject({ queues: { emails: { succeeded: 2, nextDueIn: 0 } }, sweep: null });
  expect(await m.stats()).toMatchObject([{ ready: 1 }, { ready: 1 }]);
});

test("by default no job starts after ten seconds", async () => {
  const { mill, clock, sleep } = world();
  const slow = defineJob({ name: "slow", run: () => sleep(4000) });
  const m = mill({ jobs: [slow], queues: { default: { concurrency: 1 } } });
  await m.enqueueMany(slow, range(5));
  const answer = ask(createDrainHandler({ mill: m, token: "right" }));
  await expect.poll(async () => (await m.stats("default")).running, { timeout: 50_000 }).toBe(1);
  await clock.advance("13s");
  expect((await answer).queues.default.succeeded).toBe(3);
});

test.each([
  ["no token is set", undefined, { token: "undefined" }, 503],
  ["the token is empty", "", { token: "" }, 503],
  ["no token is sent", "right", { token: null }, 401],
  ["the token is wrong", "right", { token: "righ" }, 401],
  ["the method is wrong", "right", { method: "DELETE" }, 405],
  ["the queue is unknown", "right", { query: "?queue=<b>" }, 404],
])("when %s, the store is not touched", async (_when, token, request, status) => {
  const calls = [];
  const m = world().intercepted((operation) => calls.push(operation), { jobs });
  const answer = await ask(createDrainHandler({ mill: m, token }), request);
  expect([answer, calls]).toEqual([{ status, detail: expect.any(String) }, []]);
});

test("one queue's fault is reported with a 503, after the others have drained", async () => {
  const { intercepted, clock, logs } = world();
  const isBroken = (operation, request) => operation === "claim" && request.queue === "emails";
  const m = intercepted(
    (operation, request, go) =>
      isBroken(operation, request) ? Promise.reject(new Error("down")) : go(),
    { jobs },
  );
  await m.enqueue(echo);
  const answer = ask(createDrainHandler({ mill: m, token: "right" }));
  await expect.poll(() => logs.length, { timeout: 50_000 }).toBeGreaterThan(0);
  await clock.advance("5s");
  expect(await answer).toMatchObject({
    status: 503,
    queues: { default: { succeeded: 1 } },
    errors: [{ queue: "emails", code: "store_unavailable" }],
  });
});

test("a queue that it does not drain is warned of, and mistakes are refused at set-up", async () => {
  const { mill, logs } = world();
  const m = mill({ jobs });
  await m.enqueue(echo, 1, { queue: "stray" });
  await ask(createDrainHandler({ mill: m, token: "right" }));
  expect(logs).toMatchObject([{ level: "warn", queue: "stray" }]);
  expect(() => createDrainHandler({ mill: mill(), token: "t" })).toThrow(/nothing to run/);
  expect(() => createDrainHandler({ mill: m, token: "t", drain: { budget: "soon" } })).toThrow(
    /budget/,
  );
});
